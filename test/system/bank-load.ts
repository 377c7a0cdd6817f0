import { setTimeout as sleep } from "node:timers/promises";
import { Random } from "../../core/random.js";
import type { Cluster } from "../../index.js";
import { checkHoldings } from "../../sim/checks/locks.js";
import { checkTransfers } from "../../sim/checks/serializable.js";
import { LOCK_NAMES, planTransfer, planVisit, TILLS } from "../../sim/workloads/bank.js";
import { outcomeOfFailure } from "../../sim/workloads/calls.js";

const GIVE_UP = new Error("The plan gives up.");

/** Keeps real clients taking locks and running transactions, as the simulator's do, and judges what they are told. */
export class BankLoad {
  readonly counts = { commits: 0, deadlocks: 0, grants: 0 };
  private readonly transfers = [];
  private readonly holdings = [];
  private readonly random: Random;
  private readonly chains: Promise<void>[];
  private running = true;
  private violation: unknown;

  constructor(
    private readonly clients: readonly Cluster[],
    seed: number,
  ) {
    this.random = new Random(seed, 3);
    this.chains = clients.map((client) => this.drive(client));
  }

  async stop(): Promise<void> {
    this.running = false;
    await Promise.all(this.chains);
  }

  async check(): Promise<void> {
    await this.stop();
    if (this.violation) throw this.violation;
    const read = async (till) => [till, await this.clients[0].object("Till", till).entries()] as const;
    checkTransfers(this.transfers, new Map(await Promise.all(TILLS.map(read))));
    checkHoldings(this.holdings);
  }

  private async drive(client: Cluster): Promise<void> {
    try {
      while (this.running) {
        await this[this.random.pick(["transfer", "transfer", "transfer", "hold", "visit"])](client);
        await sleep(this.random.between(0, 20));
      }
    } catch (error) {
      this.violation ??= error;
    }
  }

  private note(name, mode, { token, signal }, askedMs): () => void {
    const holding = { name, mode, token, askedMs, fromMs: performance.now(), untilMs: Infinity };
    const end = () => Object.assign(holding, { untilMs: Math.min(holding.untilMs, performance.now()) });
    if (!signal.aborted) this.holdings.push(holding);
    signal.addEventListener("abort", end);
    this.counts.grants++;
    return end;
  }

  private async hold(client: Cluster): Promise<void> {
    const [name, mode, askedMs] = [
      this.random.pick(LOCK_NAMES),
      this.random.pick(["shared", "exclusive"] as const),
      performance.now(),
    ];
    try {
      await using lock = await client.lock(name, { mode, timeoutMs: this.random.pick([300, 20_000]) });
      const end = this.note(name, mode, lock, askedMs);
      await sleep(this.random.between(0, 30));
      end();
    } catch (error) {
      outcomeOfFailure(error);
    }
  }

  private async record(plan, work): Promise<void> {
    const id = this.transfers.length + 1;
    const planned = plan(this.random, id);
    const changes = planned.changes ?? [{ account: planned.account, amount: 0 }];
    const transfer = { id, changes, saw: [], outcome: "unknown", startMs: performance.now(), endMs: Infinity };
    this.transfers.push(transfer);
    const call = async (through, { type, key, method, args, account }) => {
      const [count, balance] = await through.object(type, key)[method](...args);
      transfer.saw.push({ account, count, balance });
    };
    try {
      await work(planned, call, transfer);
      Object.assign(transfer, { outcome: "committed", endMs: performance.now() });
    } catch (error) {
      transfer.outcome = error === GIVE_UP ? "not-run" : outcomeOfFailure(error);
    }
  }

  private visit(client: Cluster): Promise<void> {
    return this.record(planVisit, (visit, call) => call(client, visit));
  }

  private transfer(client: Cluster): Promise<void> {
    return this.record(planTransfer, async ({ steps, givesUp }, call, transfer) => {
      let isPinned = false;
      await client.transaction(async (tx) => {
        if (isPinned) throw new Error("A transaction ran again after it had a type-2 lock.");
        if (tx.attempt > 1) this.counts.deadlocks++;
        transfer.saw = [];
        const ends = [];
        try {
          for (const step of steps) {
            const askedMs = performance.now();
            if (step.is === "call") await call(tx, step);
            else if (step.is === "claim") await tx.claim(step.names);
            else {
              const end = this.note(step.name, step.mode, await tx.lock(step.name, step), askedMs);
              isPinned ||= step.type === 2;
              // A type-1 lock can be taken from a victim before it hears, so only its grant is a sure moment.
              if (isPinned) ends.push(end);
              else end();
            }
          }
        } finally {
          for (const end of ends) end();
        }
        if (givesUp) throw GIVE_UP;
      });
      this.counts.commits++;
    });
  }
}
