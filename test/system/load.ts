import { setTimeout as sleep } from "node:timers/promises";
import { Random } from "../../core/random.js";
import type { Cluster } from "../../index.js";
import type { JournalCall } from "../../sim/checks/journal.js";
import type { RegisterInput } from "../../sim/checks/linearizable.js";
import { outcomeOf } from "../../sim/workloads/calls.js";
import { History } from "./history.js";
import { until } from "./until.js";

const IMPATIENT_MS = 300;

export interface LoadOptions {
  readonly seed?: number;
  /** Calls in flight for each client. */
  readonly chains?: number;
  /** The mean pause between a chain's calls. */
  readonly thinkMs?: number;
  /** One append in four carries up to this many bytes. The default takes a few frames. */
  readonly largestPadding?: number;
  /** The share of calls that give up early, so that faults leave calls of unknown outcome. Default: none. */
  readonly impatience?: number;
}

type Ending = Pick<JournalCall, "outcome" | "result" | "startMs" | "endMs">;

/** Keeps real clients calling the simulator's workload, and records what they are told. */
export class Load {
  /** The calls that failed, in ways that faults may cause. */
  readonly errors: unknown[] = [];

  private readonly history = new History();
  private readonly random: Random;
  private readonly acknowledgedBy: number[];
  private readonly chains: Promise<void>[];
  private running = true;
  private violation: unknown;
  private lastId = 0;
  private lastWritten = 0;

  constructor(
    private readonly clients: readonly Cluster[],
    private readonly options: LoadOptions = {},
  ) {
    this.random = new Random(options.seed ?? 1, 1);
    this.acknowledgedBy = clients.map(() => 0);
    this.chains = clients.flatMap((_, client) => Array.from({ length: options.chains ?? 2 }, () => this.drive(client)));
  }

  get acknowledged(): number {
    return this.acknowledgedBy.reduce((sum, calls) => sum + calls, 0);
  }

  /** Waits until every client has had this many more calls acknowledged. */
  async progress(calls = 20): Promise<void> {
    const targets = this.acknowledgedBy.map((before) => before + calls);
    await until(`each client has ${calls} more calls acknowledged`, () => {
      if (this.violation) throw this.violation;
      return targets.every((target, client) => (this.acknowledgedBy[client] ?? 0) >= target);
    });
  }

  /** Makes no more calls, and waits for those under way. */
  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.chains);
  }

  /** Stops, and throws unless every call ran at most once, in one order, and no acknowledged one is lost. */
  async check(): Promise<void> {
    await this.stop();
    if (this.violation) throw this.violation;
    await this.history.check(this.clients[0] as Cluster);
  }

  private async drive(client: number): Promise<void> {
    try {
      while (this.running) {
        await (this.random.chance(0.6) ? this.append(client) : this.access(client));
        await sleep(this.random.between(0, 2 * (this.options.thinkMs ?? 20)));
      }
    } catch (error) {
      this.violation ??= error;
    }
  }

  private async append(client: number): Promise<void> {
    const { random, history } = this;
    const [key, id, nested] = [history.journal, ++this.lastId, random.chance(0.25)];
    const padding = "x".repeat(random.chance(0.25) ? random.below(this.options.largestPadding ?? 6000) : 0);
    const name = nested ? `c${client} through Front` : `c${client}`;
    const call: JournalCall = { id, client: name, outcome: "unknown", startMs: performance.now(), endMs: Infinity };
    history.noteAppend(key, call);
    const ending = nested
      ? this.call(client, "Front", `c${client}`, "pass", [key, id])
      : this.call(client, "Journal", key, "append", [padding, id]);
    Object.assign(call, await ending);
  }

  private async access(client: number): Promise<void> {
    const [key, value, expected] = [this.history.register, ++this.lastId, this.lastWritten];
    const [input, args] = this.random.pick<[RegisterInput, number[]]>([
      [{ op: "read" }, []],
      [{ op: "write", value }, [value]],
      [{ op: "swap", expected, value }, [expected, value]],
    ]);
    if (input.op !== "read") this.lastWritten = value;
    const { outcome, result, startMs, endMs } = await this.call(client, "Register", key, input.op, args);
    if (outcome === "not-run") return;
    this.history.noteAccess(key, { input, startMs, endMs: outcome === "unknown" ? Infinity : endMs, output: result });
  }

  private async call(client: number, type: string, key: string, method: string, args: unknown[]): Promise<Ending> {
    const startMs = performance.now();
    const timeoutMs = this.random.chance(this.options.impatience ?? 0) ? IMPATIENT_MS : undefined;
    try {
      const result = await this.clients[client]?.object(type, key, { timeoutMs })[method]?.(...args);
      this.acknowledgedBy[client] = (this.acknowledgedBy[client] ?? 0) + 1;
      return { outcome: "acknowledged", result, startMs, endMs: performance.now() };
    } catch (error) {
      this.errors.push(error);
      return { outcome: outcomeOf({ done: true, error }), startMs, endMs: performance.now() };
    }
  }
}
