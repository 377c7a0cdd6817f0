// The pipeline's objects and service, which the system tests use too. An order sets a timer, which publishes an event.
// A subscriber has the order offered as a job. The worker that wins has it noted, which calls the service.
import { Violation } from "../checks/violation.js";

/** `version` is that of Worker, whose state is rewritten by each upgrade. */
export const pipelineSource = (version: number): string => `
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

/** The service. It runs outside the cluster, and recognises a retry by its event ID. */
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
