// The workload of plain and nested calls, which remembers every reply and checks the history at the end.
// Its bundle has the classes of the other workloads too.
import { IdpsError } from "../../core/errors.js";
import { bundleSource } from "../../objects/deploy/bundle.js";
import type { Bundle } from "../../objects/runner-messages.js";
import { checkJournal, type JournalCall } from "../checks/journal.js";
import { checkLinearizable, type RegisterInput, registerModel, type TimedCall } from "../checks/linearizable.js";
import { Violation } from "../checks/violation.js";
import type { Pending, SimClient } from "../world/client.js";
import { HOST_DEPENDENT } from "../world/host.js";
import type { World } from "../world/world.js";
import { BANK_SOURCE } from "./bank.js";
import { pipelineSource } from "./pipeline-objects.js";

/** [replicas, validCount] of Register, Journal, Relay, Front, and all other types; 0 leaves the default. */
export type ReplicaCounts = readonly (readonly [number, number])[];

/** Calls go Front -> Relay -> Journal, or straight to a Journal. */
function workloadSource(counts: ReplicaCounts = [], version = 1): string {
  const statics = (index: number): string => {
    const [replicas, validCount] = counts[index] ?? [0, 0];
    return `${replicas ? `static replicas = ${replicas};` : ""} ${validCount ? `static validCount = ${validCount};` : ""}`;
  };
  const others = `${BANK_SOURCE} ${pipelineSource(version)}`;
  return `
    import { ReplicatedObject } from "idps";
    export class Register extends ReplicatedObject {
      ${statics(0)}
      state = { value: 0, noise: 0 };
      read() { return this.state.value; }
      write(value) { return this.swap(this.state.value, value); }
      swap(expected, value) {
        const old = this.state.value;
        if (old === expected) this.state = { value, noise: Math.random() + Date.now() };
        return old;
      }
    }
    export class Journal extends ReplicatedObject {
      ${statics(1)}
      state = { ids: [], padding: "" };
      append(padding, id) { this.state.padding = padding; return this.state.ids.push(id); }
      list() { return this.state.ids; }
      // These misbehave when their last argument differs between hosts.
      tell(id, what) { return this.append("", id) + what; }
      hide(id, what) { return this.append(what, id); }
      async ask(id, what) { await this.ctx.object(Register, "side").write(what); return this.append("", id); }
      spoil(id) { return this.append(() => {}, id); }
    }
    export class Relay extends ReplicatedObject {
      ${statics(2)}
      state = 0;
      async pass(key, id) {
        const [place] = await Promise.all([
          this.ctx.object(Journal, key).append("", id),
          this.ctx.object(Register, "side").write(++this.state),
        ]);
        return place;
      }
    }
    export class Front extends ReplicatedObject {
      ${statics(3)}
      pass(key, id) { return this.ctx.object(Relay, "relay").pass(key, id); }
    }
    ${others.replaceAll("extends ReplicatedObject {", `$& ${statics(4)}`)}`;
}

const bundles = new Map<string, Bundle>();

export function workloadBundle(counts: ReplicaCounts = [], version = 1): Bundle {
  const source = workloadSource(counts, version);
  const bundle = bundles.get(source) ?? bundleSource(source, "workload.ts");
  bundles.set(source, bundle);
  return bundle;
}

const KEYS = ["k0", "k1"];
/** The errors that faults may cause. Any other is a wrong result. */
const EXPECTED = new Set(["TIMEOUT", "UNAVAILABLE", "SESSION_EXPIRED", "OVERLOADED"]);
const EXPECTED_OF_BAD_CODE = new Set([...EXPECTED, "NO_AGREEMENT", "BAD_VALUE"]);
const EXPECTED_OF_LOCKS = new Set([...EXPECTED, "LOCK_LOST"]);

export function outcomeOf(
  { done, error }: Pick<Pending, "done" | "error">,
  expected = EXPECTED,
): JournalCall["outcome"] {
  if (!done) return "unknown";
  return error === undefined ? "acknowledged" : outcomeOfFailure(error, expected, "a call");
}

export function outcomeOfFailure(error: unknown, expected = EXPECTED_OF_LOCKS, what = "a lock or transaction") {
  if (error instanceof IdpsError && expected.has(error.code) && error.outcome !== "ran") return error.outcome;
  throw new Violation("right results", `${what} failed with ${String(error)}`);
}

export class CallWorkload {
  running = true;
  private nextId = 0;
  private expected = EXPECTED;
  private readonly appends: { key: string; id: number; client: string; pending: Pending }[] = [];
  private readonly accesses: { key: string; input: RegisterInput; pending: Pending }[] = [];
  private readonly lastSeen = new Map<string, number>();

  constructor(
    private readonly world: World,
    private readonly options: { readonly thinkMs: number; readonly largestPadding: number },
  ) {}

  get all(): Pending[] {
    return [...this.appends, ...this.accesses].map(({ pending }) => pending);
  }

  get acknowledged(): number {
    return this.all.filter(({ done, error }) => done && !error).length;
  }

  /** Starts one chain of calls, each after the one before has ended. A client may have several. */
  drive(client: SimClient, name: string): void {
    const { scheduler, random } = this.world;
    const next = (): void => {
      if (!this.running) return;
      const pending = random.chance(0.6) ? this.append(client, name) : this.access(client);
      pending.onDone = () => {
        outcomeOf(pending, this.expected);
        scheduler.after(random.between(0, 2 * this.options.thinkMs), next);
      };
    };
    next();
  }

  private append(client: SimClient, name: string): Pending {
    const { random } = this.world;
    // Even, so that a flipped last bit gives an id that nobody sent.
    const id = 2 * ++this.nextId;
    const key = random.pick(KEYS);
    const nested = random.chance(0.25);
    const padding = "x".repeat(random.chance(0.05) ? random.below(this.options.largestPadding) : 0);
    const pending = nested
      ? client.call("Front", name, "pass", key, id)
      : client.call("Journal", key, "append", padding, id);
    this.appends.push({ key, id, client: nested ? `${name} through Front` : name, pending });
    return pending;
  }

  /** A call that makes its object misbehave. It may fail, but must cost no other call. */
  misbehave(client: SimClient): void {
    const { random } = this.world;
    const id = 2 * ++this.nextId;
    const key = random.pick(KEYS);
    const method = random.pick(["tell", "hide", "ask", "spoil"]);
    this.expected = EXPECTED_OF_BAD_CODE;
    const pending = client.call("Journal", key, method, id, HOST_DEPENDENT);
    pending.onDone = () => {
      if (method === "tell" && !pending.error) pending.value = Number.parseInt(String(pending.value), 10);
      if (pending.error instanceof IdpsError) this.world.count(pending.error.code);
    };
    this.appends.push({ key, id, client: "saboteur", pending });
  }

  private access(client: SimClient): Pending {
    const { random } = this.world;
    const key = random.pick(KEYS);
    const value = 2 * ++this.nextId;
    const expected = this.lastSeen.get(key) ?? 0;
    const input = random.pick<RegisterInput>([{ op: "read" }, { op: "write", value }, { op: "swap", expected, value }]);
    const args = input.op === "read" ? [] : input.op === "write" ? [value] : [expected, value];
    if (input.op !== "read") this.lastSeen.set(key, value);
    const pending = client.call("Register", key, input.op, ...args);
    this.accesses.push({ key, input, pending });
    return pending;
  }

  /** Reads every object through `reader`, on a healed cluster, and checks the whole history. */
  check(reader: SimClient): void {
    const { world } = this;
    const read = (pending: Pending): unknown => {
      world.until("a last read", () => pending.done, 60_000);
      if (outcomeOf(pending) !== "acknowledged")
        throw new Violation("progress", `a last read failed: ${String(pending.error)}`);
      return pending.value;
    };
    for (const key of KEYS) {
      // An append also replaces whatever a misbehaving call left in the state.
      const id = 2 * ++this.nextId;
      const pending = reader.call("Journal", key, "append", "", id);
      this.appends.push({ key, id, client: "reader", pending });
      read(pending);
      const list = read(reader.call("Journal", key, "list"));
      if (!Array.isArray(list)) throw new Violation("right results", `Journal/${key} gave ${String(list)}`);
      const calls = this.appends.flatMap(({ key: other, id, client, pending }) =>
        other === key
          ? [{ id, client, outcome: outcomeOf(pending, this.expected), result: pending.value, ...pending }]
          : [],
      );
      checkJournal(`Journal/${key}`, calls, list);

      const last = reader.call("Register", key, "read");
      read(last);
      this.accesses.push({ key, input: { op: "read" }, pending: last });
      const history = this.accesses.flatMap(({ key: other, input, pending }): TimedCall<RegisterInput>[] => {
        const outcome = outcomeOf(pending);
        if (other !== key || outcome === "not-run") return [];
        const endMs = outcome === "unknown" ? Infinity : pending.endMs;
        return [{ input, startMs: pending.startMs, endMs, output: pending.value }];
      });
      const verdict = checkLinearizable(registerModel, history);
      if (verdict !== "linearizable")
        throw new Violation("linearizability", `the history of Register/${key} is ${verdict}`);
    }
  }
}
