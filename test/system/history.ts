import type { Cluster } from "../../index.js";
import { checkJournal, type JournalCall } from "../../sim/checks/journal.js";
import { checkLinearizable, type RegisterInput, registerModel, type TimedCall } from "../../sim/checks/linearizable.js";
import { Violation } from "../../sim/checks/violation.js";

/** Keeps a journal's list far below the limit on a result, however long the load runs. */
const CALLS_PER_KEY = 5000;
/** Each write of unknown outcome can double the search for an order. */
const UNKNOWNS_PER_REGISTER = 4;
const LAST_READ = { timeoutMs: 60_000 };

/** What clients were told, by object, and the verdict on it. */
export class History {
  private readonly journals = new Map<string, JournalCall[]>();
  private readonly registers = new Map<string, TimedCall<RegisterInput>[]>();
  private readonly unknowns = new Map<string, number>();
  private journalKey = 0;
  private registerKey = 0;

  /** The journal to call next. */
  get journal(): string {
    if ((this.journals.get(`k${this.journalKey}`)?.length ?? 0) >= CALLS_PER_KEY) this.journalKey++;
    return `k${this.journalKey}`;
  }

  /** The register to call next. */
  get register(): string {
    const key = `k${this.registerKey}`;
    const full = (this.registers.get(key)?.length ?? 0) >= CALLS_PER_KEY;
    if (full || (this.unknowns.get(key) ?? 0) >= UNKNOWNS_PER_REGISTER) this.registerKey++;
    return `k${this.registerKey}`;
  }

  /** In the order in which the calls were made. The caller fills in each when it ends. */
  noteAppend(key: string, call: JournalCall): void {
    listIn(this.journals, key).push(call);
  }

  noteAccess(key: string, operation: TimedCall<RegisterInput>): void {
    listIn(this.registers, key).push(operation);
    if (operation.endMs === Infinity) this.unknowns.set(key, (this.unknowns.get(key) ?? 0) + 1);
  }

  /** Reads every object on a healed cluster, and throws if a promise was broken. */
  async check(reader: Cluster): Promise<void> {
    const lists = new Map<string, number[]>();
    for (const key of this.journals.keys()) {
      lists.set(key, await reader.object<{ list(): number[] }>("Journal", key, LAST_READ).list());
    }
    for (const [key, operations] of this.registers) {
      const startMs = performance.now();
      const output = await reader.object<{ read(): number }>("Register", key, LAST_READ).read();
      operations.push({ input: { op: "read" }, startMs, endMs: performance.now(), output });
    }
    for (const [key, calls] of this.journals) checkJournal(`Journal/${key}`, calls, lists.get(key) ?? []);
    for (const [key, operations] of this.registers) {
      const verdict = checkLinearizable(registerModel, operations);
      if (verdict !== "linearizable") {
        throw new Violation("linearizability", `the history of Register/${key} is ${verdict}`);
      }
    }
  }
}

function listIn<T>(lists: Map<string, T[]>, key: string): T[] {
  const list = lists.get(key) ?? [];
  lists.set(key, list);
  return list;
}
