import type { Connection } from "../../client/connection/connection.js";
import type { Cancel, LockGrant } from "../../client/locks/lock-owner.js";
import { holderFor } from "../../client/locks/strategies.js";
import type { Transaction } from "../../client/locks/transaction.js";
import { runTransaction } from "../../client/locks/transaction.js";
import { IdpsError } from "../../core/errors.js";
import { ruleFor } from "../../core/lock-rules.js";
import { Ending, type LockMode, Space } from "../../locks/table/model.js";
import type { Ended } from "../../objects/result.js";
import { checkHoldings, type Holding } from "../checks/locks.js";
import { checkTransfers, type Entry, type Transfer } from "../checks/serializable.js";
import { Violation } from "../checks/violation.js";
import type { SimClient } from "../world/client.js";
import type { World } from "../world/world.js";
import { outcomeOfFailure, planTransfer, planVisit, type Step, TILLS } from "./bank.js";
import { LEASE_MS, type LockHabits } from "./lock-mix.js";

/** Yields each thing to wait for, and is given how that ended. */
type Script = Generator<(done: (ended: Ended) => void) => Cancel | undefined, void, Ended>;
type Recorded = { -readonly [K in keyof Transfer]: Transfer[K] };

/** One client, with what it believes that it holds. */
interface Actor {
  readonly client: SimClient;
  readonly held: Set<Holding>;
  busy: number;
}

const PATIENCE_MS = 15_000;
const GIVEN_UP = new Error("The transaction gives up.");

/** Keeps clients taking locks and running transactions, and judges all that they were told. */
export class LockWorkload {
  running = true;
  private readonly actors = new Set<Actor>();
  private readonly transfers: Recorded[] = [];
  private readonly holdings: Holding[] = [];
  private nextId = 0;

  constructor(
    private readonly world: World,
    private readonly habits: LockHabits,
  ) {}

  get isIdle(): boolean {
    return [...this.actors].every(({ busy }) => busy === 0);
  }

  get clients(): SimClient[] {
    return [...this.actors].map(({ client }) => client);
  }

  /** The clients that have held it for at least `forMs`. */
  holdersOf(name: string, forMs = 0): SimClient[] {
    const isIt = (one: Holding): boolean => one.name === name && this.world.scheduler.nowMs - one.fromMs >= forMs;
    return [...this.actors].filter(({ held }) => [...held].some(isIt)).map(({ client }) => client);
  }

  addClient(): void {
    const { world } = this;
    const { random } = world;
    const client = world.client(random.chance(0.5) ? random.pick(world.members) : undefined, LEASE_MS, true);
    client.timeoutMs = random.pick([300, PATIENCE_MS]);
    const actor = { client, held: new Set<Holding>(), busy: 0 };
    this.actors.add(actor);
    for (let chains = 0; chains < 2; chains++) this.drive(actor);
  }

  /** A client dies, wherever it has got to, and another takes its place. */
  killClient(): void {
    const actor = this.world.random.pick([...this.actors]);
    actor.client.vanish();
    this.letGo(actor, [...actor.held]);
    this.actors.delete(actor);
    this.addClient();
  }

  /** Gives the way to mend it. */
  cutClient(): () => void {
    const { client } = this.world.random.pick([...this.actors]);
    client.isCut = true;
    return () => {
      client.isCut = false;
    };
  }

  private drive(actor: Actor): void {
    const { random, scheduler } = this.world;
    if (!this.running || !this.actors.has(actor)) return;
    const script = this[this.habits.errand()](actor);
    actor.busy++;
    const resume = (ended: Ended): void => {
      if (!this.actors.has(actor)) return;
      const next = script.next(ended);
      if (next.done) {
        actor.busy--;
        scheduler.after(random.between(0, 2 * this.habits.thinkMs), () => this.drive(actor));
      } else this.await(actor.client, next.value, resume);
    };
    resume({ value: undefined });
  }

  /** What can be cancelled has a deadline. */
  private await(
    client: SimClient,
    start: (done: (ended: Ended) => void) => Cancel | undefined,
    resume: (ended: Ended) => void,
  ): void {
    let isOver = false;
    const end = (ended: Ended): void => {
      if (!isOver) queueNow(() => resume(ended));
      isOver = true;
    };
    const queueNow = (run: () => void): void => this.world.scheduler.after(0, run);
    const cancel = start(end);
    if (!cancel) return;
    this.world.scheduler.after(client.timeoutMs, () => {
      if (isOver) return;
      this.checkExcuse(client);
      end({ error: new IdpsError("TIMEOUT", "No answer.", "unknown") });
      cancel();
    });
  }

  /** With the faults over for so long, and no new requests, a waiter has no excuse. */
  private checkExcuse(client: SimClient): void {
    if (client.timeoutMs > 1000 && this.world.isCalmFor(PATIENCE_MS - 2500))
      throw new Violation("progress", "a request for a lock was never answered");
  }

  private note(
    actor: Actor,
    names: readonly string[],
    mode: LockMode,
    { token, abandoned }: LockGrant,
    askedMs: number,
  ): Holding[] {
    const fromMs = this.world.scheduler.nowMs;
    this.world.scheduler.after(0, () => this.world.checkTime("a token", Number(token / 1000n)));
    const made = names.map((name) => ({ name, mode, token, askedMs, fromMs, untilMs: Infinity }));
    for (const holding of made) actor.held.add(holding);
    this.holdings.push(...made);
    this.world.count(abandoned ? "abandoned lock" : "lock");
    return made;
  }

  private letGo(actor: Actor, holdings: Holding[]): void {
    for (const holding of holdings.splice(0))
      if (actor.held.delete(holding)) holding.untilMs = this.world.scheduler.nowMs;
  }

  private onLost(actor: Actor, held: Holding[]): void {
    this.world.count("lost lock", held.length);
    this.letGo(actor, held);
  }

  private *hold(actor: Actor): Script {
    const { random, scheduler } = this.world;
    const { config } = this.world;
    const names = this.habits.names();
    const { strategy } = ruleFor(config.locks, names[0] as string);
    const mode = strategy === "ordered" && random.chance(0.3) ? "shared" : "exclusive";
    const wish = { keys: names.map((name) => Space.lock + name), mode, type: 1, mayWait: random.chance(0.8) } as const;
    const [held, askedMs] = [[] as Holding[], scheduler.nowMs];
    const tenancy = holderFor(actor.client.session, config, strategy, () => this.onLost(actor, held));
    const { value, error } = yield (done) => tenancy.acquire(wish, done);
    if (error) outcomeOfFailure(error);
    if (value && !tenancy.lost) {
      if (strategy !== "ordered") this.world.count(`${strategy} lock`);
      held.push(...this.note(actor, names, mode, value as LockGrant, askedMs));
      yield (done) => void scheduler.after(this.habits.holdMs(), () => done({ value }));
    }
    this.letGo(actor, held);
    tenancy.end(value ? Ending.commit : Ending.rollBack);
  }

  private record(changes: Transfer["changes"], id: number): Recorded {
    const record: Recorded = {
      id,
      changes,
      outcome: "unknown",
      saw: [],
      startMs: this.world.scheduler.nowMs,
      endMs: Infinity,
    };
    this.transfers.push(record);
    return record;
  }

  private newId(): number {
    // Even, so that a flipped last bit gives an id that nobody sent.
    return 2 * ++this.nextId;
  }

  private *visit({ client }: Actor): Script {
    const id = this.newId();
    const { type, key, method, args, account } = planVisit(this.world.random, id);
    const record = this.record([{ account, amount: 0 }], id);
    const { value, error } = yield (done) => {
      const pending = client.call(type, key, method, ...args);
      pending.onDone = () => done(pending as Ended);
      return undefined;
    };
    const [count = 0, balance = 0] = (value ?? []) as number[];
    if (error) record.outcome = outcomeOfFailure(error);
    else
      Object.assign(record, {
        outcome: "committed",
        endMs: this.world.scheduler.nowMs,
        saw: [{ account, count, balance }],
      });
  }

  /** Through the loop that users' transactions take, with its retries and its account of what became of them. */
  private *transfer(actor: Actor): Script {
    const { world } = this;
    const { connection, timeoutMs } = actor.client;
    const id = this.newId();
    const { steps, changes, givesUp } = planTransfer(world.random, id);
    const record = this.record(changes, id);
    const work = async (tx: Transaction): Promise<void> => {
      if (tx.attempt > 1) world.count("deadlock");
      await this.attempt(actor, tx, steps, record);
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
    if (error instanceof IdpsError && /^Waited \d+ ms in vain/.test(error.message)) this.checkExcuse(actor.client);
    record.outcome = error === GIVEN_UP ? "not-run" : error ? outcomeOfFailure(error) : "committed";
    record.endMs = world.scheduler.nowMs;
    if (!error) world.count(steps.some(isPinning) ? "type-2 commit" : "commit");
  }

  private async attempt(actor: Actor, tx: Transaction, steps: readonly Step[], record: Recorded): Promise<void> {
    const held: Holding[] = [];
    let suspended: Holding[] = [];
    let isPinned = false;
    record.saw = [];
    const drop = (): void => {
      for (const holding of suspended) actor.held.delete(holding);
      this.letGo(actor, held);
    };
    tx.signal.addEventListener("abort", drop);
    try {
      for (const step of steps) {
        const askedMs = this.world.scheduler.nowMs;
        // While it waits it may be a victim, and lose its locks before it hears of that.
        suspended = isPinned ? [] : held.map((holding) => Object.assign(holding, { untilMs: askedMs }));
        const value = await take(tx, step);
        tx.signal.throwIfAborted();
        for (const holding of suspended.splice(0)) holding.untilMs = Infinity;
        const [count = 0, balance = 0] = Array.isArray(value) ? value : [];
        if (step.is === "call") record.saw = [...record.saw, { account: step.account, count, balance }];
        if (step.is === "lock") held.push(...this.note(actor, [step.name], step.mode, value as LockGrant, askedMs));
        isPinned ||= isPinning(step);
      }
    } catch (error) {
      // A victim is run again whatever it throws.
      if (isPinned && error instanceof IdpsError && error.code === "DEADLOCK")
        this.world.scheduler.after(0, () => {
          throw new Violation("prevention", `a holder of a type-2 lock was aborted: ${error.message}`);
        });
      throw error;
    } finally {
      drop();
    }
  }

  /** On a healed cluster. Dead clients' transactions are rolled back by then, and the live clients leave. */
  async finish(): Promise<void> {
    const { world } = this;
    await world.playUntil("every lock being released", () => {
      const keys = world.sequencer?.kernel?.ledger.directory.locks.resources.keys();
      return keys !== undefined && [...keys].every((key) => key.startsWith(Space.service));
    });
    for (const { client } of this.actors) client.vanish();
  }

  check(reader: SimClient, quorumTokensGrow: boolean): void {
    const { world } = this;
    const read = (till: string): [string, Entry[]] => [
      till,
      world.result(reader.call("Till", till, "entries")) as Entry[],
    ];
    checkTransfers(this.transfers, new Map(TILLS.map(read)));
    checkHoldings(this.holdings, (name) => quorumTokensGrow || !name.startsWith("quorum/"));
  }
}

const isPinning = (step: Step): boolean => step.is === "lock" && step.type === 2;

function take(tx: Transaction, step: Step): Promise<unknown> {
  if (step.is === "lock") return tx.lock(step.name, { mode: step.mode, type: step.type });
  if (step.is === "claim") return tx.claim(step.names);
  return tx.object(step.type, step.key)[step.method]?.(...step.args) as Promise<unknown>;
}
