// The workload that keeps clients taking locks and running transactions, and checks all that they were told.
import type { Connection } from "../../client/connection/connection.js";
import { holderFor } from "../../client/locks/acquire.js";
import type { Cancel, LockGrant } from "../../client/locks/lock-owner.js";
import { runTransaction, type Transaction } from "../../client/locks/transaction.js";
import { IdpsError } from "../../core/errors.js";
import { ruleFor } from "../../core/lock-rules.js";
import { Ending, type LockMode, Space } from "../../locks/table/model.js";
import type { Ended } from "../../objects/result.js";
import { checkHoldings, type Holding } from "../checks/locks.js";
import { type AccountEntry, checkTransfers, type Transfer } from "../checks/serializable.js";
import { Violation } from "../checks/violation.js";
import { toggle, type Undo } from "../faults/names.js";
import type { SimClient } from "../world/client.js";
import type { World } from "../world/world.js";
import { type BankStep, planTransfer, planVisit, TILLS } from "./bank.js";
import { outcomeOfFailure } from "./calls.js";
import { LEASE_MS, type LockMix } from "./lock-mix.js";

type Wait = (done: (ended: Ended) => void) => Cancel | undefined;
/** Yields each thing to wait for, and is given how that ended. */
type Script = Generator<Wait, void, Ended>;
type Recorded = { -readonly [K in keyof Transfer]: Transfer[K] };

/** One client, with what it believes that it holds. */
interface User {
  readonly client: SimClient;
  readonly held: Set<Holding>;
  busy: number;
}

const PATIENCE_MS = 15_000;
const GIVEN_UP = new Error("The transaction gives up.");

export class LockWorkload {
  running = true;
  private readonly users = new Set<User>();
  private readonly transfers: Recorded[] = [];
  private readonly holdings: Holding[] = [];
  private nextId = 0;

  constructor(
    private readonly world: World,
    private readonly mix: LockMix,
  ) {}

  get isIdle(): boolean {
    return [...this.users].every(({ busy }) => busy === 0);
  }

  get clients(): SimClient[] {
    return [...this.users].map(({ client }) => client);
  }

  /** The clients that have held it for at least `forMs`. */
  holdersOf(name: string, forMs = 0): SimClient[] {
    const isIt = (one: Holding): boolean => one.name === name && this.world.scheduler.nowMs - one.fromMs >= forMs;
    return [...this.users].filter(({ held }) => [...held].some(isIt)).map(({ client }) => client);
  }

  addClient(): void {
    const { world } = this;
    const { random } = world;
    const client = world.client(random.chance(0.5) ? random.pick(world.members) : undefined, LEASE_MS, true);
    client.timeoutMs = random.pick([300, PATIENCE_MS]);
    const user = { client, held: new Set<Holding>(), busy: 0 };
    this.users.add(user);
    for (let chains = 0; chains < 2; chains++) this.drive(user);
  }

  /** A client dies, wherever it has got to, and another takes its place. */
  killClient(): void {
    const user = this.world.random.pick([...this.users]);
    user.client.vanish();
    this.letGo(user, [...user.held]);
    this.users.delete(user);
    this.addClient();
  }

  cutClient(): Undo {
    const { client } = this.world.random.pick([...this.users]);
    return toggle((isCut) => Object.assign(client, { isCut }));
  }

  private drive(user: User): void {
    const { random, scheduler } = this.world;
    if (!this.running || !this.users.has(user)) return;
    const script = this[this.mix.operation()](user);
    user.busy++;
    const resume = (ended: Ended): void => {
      if (!this.users.has(user)) return;
      const next = script.next(ended);
      if (next.done) {
        user.busy--;
        scheduler.after(random.between(0, 2 * this.mix.thinkMs), () => this.drive(user));
      } else this.await(user.client, next.value, resume);
    };
    resume({ value: undefined });
  }

  /** A wait that can be cancelled times out. */
  private await(client: SimClient, start: Wait, resume: (ended: Ended) => void): void {
    let isOver = false;
    const end = (ended: Ended): void => {
      if (!isOver) this.world.scheduler.after(0, () => resume(ended));
      isOver = true;
    };
    const cancel = start(end);
    if (!cancel) return;
    this.world.scheduler.after(client.timeoutMs, () => {
      if (isOver) return;
      this.checkProgress(client);
      end({ error: new IdpsError("TIMEOUT", "No answer.", "unknown") });
      cancel();
    });
  }

  /** A long wait must not time out when the faults have been over for nearly all of it. */
  private checkProgress(client: SimClient): void {
    if (client.timeoutMs > 1000 && this.world.isCalmFor(PATIENCE_MS - 2500))
      throw new Violation("progress", "a request for a lock was never answered");
  }

  private note(
    user: User,
    names: readonly string[],
    mode: LockMode,
    { token, abandoned }: LockGrant,
    askedMs: number,
  ): Holding[] {
    const fromMs = this.world.scheduler.nowMs;
    this.world.scheduler.after(0, () => this.world.checkTime("a token", Number(token / 1000n)));
    const made = names.map((name) => ({ name, mode, token, askedMs, fromMs, untilMs: Infinity }));
    for (const holding of made) user.held.add(holding);
    this.holdings.push(...made);
    this.world.count(abandoned ? "abandoned lock" : "lock");
    return made;
  }

  private letGo(user: User, holdings: Holding[]): void {
    for (const holding of holdings.splice(0))
      if (user.held.delete(holding)) holding.untilMs = this.world.scheduler.nowMs;
  }

  private onLost(user: User, held: Holding[]): void {
    this.world.count("lost lock", held.length);
    this.letGo(user, held);
  }

  private *hold(user: User): Script {
    const { random, scheduler, config } = this.world;
    const names = this.mix.names();
    const { strategy } = ruleFor(config.locks, names[0] as string);
    const mode = strategy === "ordered" && random.chance(0.3) ? "shared" : "exclusive";
    const wish = { keys: names.map((name) => Space.lock + name), mode, type: 1, mayWait: random.chance(0.8) } as const;
    const [held, askedMs] = [[] as Holding[], scheduler.nowMs];
    const owner = holderFor(user.client.session, config, strategy, () => this.onLost(user, held));
    const { value, error } = yield (done) => owner.acquire(wish, done);
    if (error) outcomeOfFailure(error);
    if (value && !owner.lost) {
      if (strategy !== "ordered") this.world.count(`${strategy} lock`);
      held.push(...this.note(user, names, mode, value as LockGrant, askedMs));
      yield (done) => void scheduler.after(this.mix.holdMs(), () => done({ value }));
    }
    this.letGo(user, held);
    owner.end(value ? Ending.commit : Ending.rollBack);
  }

  private record(changes: Transfer["changes"], id: number): Recorded {
    const startMs = this.world.scheduler.nowMs;
    const record: Recorded = { id, changes, outcome: "unknown", saw: [], startMs, endMs: Infinity };
    this.transfers.push(record);
    return record;
  }

  private newId(): number {
    // Even, so that a flipped last bit gives an id that nobody sent.
    return 2 * ++this.nextId;
  }

  private *visit({ client }: User): Script {
    const id = this.newId();
    const { type, key, method, args, account } = planVisit(this.world.random, id);
    const record = this.record([{ account, amount: 0 }], id);
    const { value, error } = yield (done) => {
      const pending = client.call(type, key, method, ...args);
      pending.onDone = () => done(pending as Ended);
      return undefined;
    };
    const [count = 0, balance = 0] = (value ?? []) as number[];
    const saw = [{ account, count, balance }];
    if (error) record.outcome = outcomeOfFailure(error);
    else Object.assign(record, { outcome: "committed", endMs: this.world.scheduler.nowMs, saw });
  }

  /** Uses the real `runTransaction`, so that its retries and the outcomes that it reports are checked too. */
  private *transfer(user: User): Script {
    const { world } = this;
    const { connection, timeoutMs } = user.client;
    const id = this.newId();
    const { steps, changes, givesUp } = planTransfer(world.random, id);
    const record = this.record(changes, id);
    const work = async (tx: Transaction): Promise<void> => {
      if (tx.attempt > 1) world.count("deadlock");
      await this.attempt(user, tx, steps, record);
      if (givesUp) throw GIVEN_UP;
    };
    const { error } = yield (done) => {
      world.hasPromises = true;
      runTransaction(connection as Connection, work, { timeoutMs }).then(
        (value) => done({ value }),
        (error) => done({ error }),
      );
      return undefined;
    };
    if (error instanceof IdpsError && /^Waited \d+ ms in vain/.test(error.message)) this.checkProgress(user.client);
    record.outcome = error === GIVEN_UP ? "not-run" : error ? outcomeOfFailure(error) : "committed";
    record.endMs = world.scheduler.nowMs;
    if (!error) world.count(steps.some(isType2) ? "type-2 commit" : "commit");
  }

  private async attempt(user: User, tx: Transaction, steps: readonly BankStep[], record: Recorded): Promise<void> {
    const held: Holding[] = [];
    let suspended: Holding[] = [];
    let hasType2 = false;
    record.saw = [];
    const drop = (): void => {
      for (const holding of suspended) user.held.delete(holding);
      this.letGo(user, held);
    };
    tx.signal.addEventListener("abort", drop);
    try {
      for (const step of steps) {
        const askedMs = this.world.scheduler.nowMs;
        // While it waits it may be a deadlock's victim, and lose its locks before it hears of that.
        suspended = hasType2 ? [] : held.map((holding) => Object.assign(holding, { untilMs: askedMs }));
        const value = await take(tx, step);
        tx.signal.throwIfAborted();
        for (const holding of suspended.splice(0)) holding.untilMs = Infinity;
        const [count = 0, balance = 0] = Array.isArray(value) ? value : [];
        if (step.is === "call") record.saw = [...record.saw, { account: step.account, count, balance }];
        if (step.is === "lock") held.push(...this.note(user, [step.name], step.mode, value as LockGrant, askedMs));
        hasType2 ||= isType2(step);
      }
    } catch (error) {
      // A deadlock's victim is run again whatever it throws.
      if (hasType2 && error instanceof IdpsError && error.code === "DEADLOCK")
        this.world.scheduler.after(0, () => {
          throw new Violation("prevention", `a holder of a type-2 lock was aborted: ${error.message}`);
        });
      throw error;
    } finally {
      drop();
    }
  }

  /** Waits until every lock is released, those of dead clients too. Then the live clients leave. */
  async finish(): Promise<void> {
    const { world } = this;
    await world.playUntil("every lock being released", () => {
      const keys = world.sequencer?.kernel?.ledger.directory.locks.resources.keys();
      return keys !== undefined && [...keys].every((key) => key.startsWith(Space.service));
    });
    for (const { client } of this.users) client.vanish();
  }

  check(reader: SimClient, quorumTokensGrow: boolean): void {
    const read = (till: string): AccountEntry[] =>
      this.world.result(reader.call("Till", till, "entries")) as AccountEntry[];
    checkTransfers(this.transfers, new Map(TILLS.map((till) => [till, read(till)])));
    checkHoldings(this.holdings, (name) => quorumTokensGrow || !name.startsWith("quorum/"));
  }
}

const isType2 = (step: BankStep): boolean => step.is === "lock" && step.type === 2;

function take(tx: Transaction, step: BankStep): Promise<unknown> {
  if (step.is === "lock") return tx.lock(step.name, { mode: step.mode, type: step.type });
  if (step.is === "claim") return tx.claim(step.names);
  return tx.object(step.type, step.key)[step.method]?.(...step.args) as Promise<unknown>;
}
