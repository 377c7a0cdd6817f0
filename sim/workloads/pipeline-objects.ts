import { checkOnce, type Order } from "../checks/once.js";
import { Violation } from "../checks/violation.js";

// What the simulator and the tests with real processes both do with timers, events, jobs and services. An order sets a
// timer; that publishes an event; a subscriber sends it on to be offered; the winner notes it, and calls a service.

/** `version` is that of Worker, whose state is rewritten by each upgrade. */
export const cooperationSource = (version: number): string => `
  export class Planner extends ReplicatedObject {
    state = { fired: [] };
    plan(delayMs, id) {
      this.ctx.after(delayMs, "fire", id);
      this.ctx.cancel(this.ctx.after(delayMs, "fire", -id));
    }
    fire(id) {
      this.state.fired.push(id);
      this.ctx.publish("orders", id);
    }
  }
  export class Foreman extends ReplicatedObject {
    state = { heard: [] };
    start() { this.ctx.subscribe("orders", "onOrder"); }
    onOrder(id) {
      this.state.heard.push(id);
      this.ctx.send(Errand, String(id)).run(id);
    }
  }
  export class Errand extends ReplicatedObject {
    async run(id) {
      await this.ctx.offer("work", id, { timeoutMs: 1e8 });
      this.ctx.delete();
    }
  }
  export class Worker extends ReplicatedObject {
    static version = ${version};
    state = { done: [], version: ${version} };
    static migrate(state, from) {
      if (state.version !== from) throw new Error("the state has version " + state.version + ", not " + from);
      return { ...state, version: ${version} };
    }
    start() { this.ctx.provide("work", "work", { bid: "bid" }); }
    bid(id) { return id % 10 === 0 && this.ctx.key === "w0" ? undefined : this.state.done.length; }
    work(id) {
      if (id % 6 === 0 && this.ctx.key === "w1") throw new Error("jammed");
      this.state.done.push(this.state.version === ${version} ? id : "not migrated");
      this.ctx.send(Tally, "tally").note(id);
    }
  }
  export class Tally extends ReplicatedObject {
    state = { noted: [] };
    async note(id) {
      await this.ctx.service("device", { timeoutMs: 1e8 }).apply(id);
      this.state.noted.push(id);
    }
  }`;

export const WORKERS = ["w0", "w1", "w2"];

/** Stands outside the cluster, and tells a retry by its event ID. */
export class Device {
  readonly applied: number[] = [];
  retries = 0;
  private lastEventId = "";
  private token = 0n;

  apply({ eventId, attempt, token }: { eventId: string; attempt: number; token: bigint }, id: number): void {
    // A server that was paused past its lease.
    if (token < this.token) return;
    this.token = token;
    if (eventId !== this.lastEventId) this.applied.push(id);
    else if (attempt > 1) this.retries++;
    else throw new Violation("exactly once", `the service was given ${id} again, as a first attempt`);
    this.lastEventId = eventId;
  }
}

export interface Findings {
  readonly orders: readonly Order[];
  readonly fired: readonly number[];
  readonly heard: readonly number[];
  /** By a subscriber outside the cluster. */
  readonly followed: readonly number[];
  readonly done: readonly number[];
  readonly noted: readonly number[];
  readonly applied: readonly number[];
}

export function checkCooperation({ orders, fired, heard, followed, done, noted, applied }: Findings): void {
  checkOnce(orders, fired);
  const sorted = (ids: readonly number[]): number[] => ids.toSorted((a, b) => a - b);
  const pairs = {
    "the events that an object heard": [heard, fired],
    "the events that a client heard": [followed, fired],
    "the jobs that were done": [sorted(done), sorted(fired)],
    "the sends that arrived": [sorted(noted), sorted(fired)],
    "the calls that a service applied": [applied, noted],
  };
  for (const [what, [found, wanted]] of Object.entries(pairs))
    if (String(found) !== String(wanted))
      throw new Violation("exactly once", `${what} are [${found}], and not [${wanted}]`);
}
