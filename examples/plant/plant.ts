// A tank that feeds some mixers. See run.ts for how to start it.
import { ReplicatedObject, type ServiceCall } from "idps";

export interface Valve {
  set(call: ServiceCall, command: number, percent: number): void;
}

/** Stands in for an instrument. A real one would be a client that calls `cluster.publish`. */
export class Sensor extends ReplicatedObject {
  state = { readings: 0, timer: undefined as string | undefined };

  start(everyMs: number) {
    this.stop();
    this.state.timer = this.ctx.after(everyMs, "read", everyMs);
  }

  stop() {
    this.ctx.cancel(this.state.timer);
  }

  protected read(everyMs: number) {
    this.ctx.publish("level", Math.round(50 + 40 * Math.sin(++this.state.readings / 5)));
    this.state.timer = this.ctx.after(everyMs, "read", everyMs);
  }
}

export class Controller extends ReplicatedObject {
  state = { commands: 0, batches: 0, mixed: {} as Record<string, number> };

  start(reportPattern: string) {
    this.ctx.subscribe("level", "onLevel");
    this.ctx.cron(reportPattern, "report", { timeZone: "Europe/Oslo" });
  }

  protected opening(level: number) {
    return 100 - level;
  }

  protected async onLevel(level: number) {
    await this.ctx.service<Valve>("valve").set(++this.state.commands, this.opening(level));
    // An object that offers waits for the outcome, so each batch is an object of its own.
    if (level > 50) this.ctx.send(Batch, String(++this.state.batches)).make(level);
  }

  mixedBy(mixer: string) {
    this.state.mixed[mixer] = (this.state.mixed[mixer] ?? 0) + 1;
  }

  protected report() {
    this.ctx.publish("reports", this.state);
  }
}

export class Batch extends ReplicatedObject {
  async make(litres: number) {
    const { by } = await this.ctx.offer("mix", litres, { timeoutMs: 60_000 });
    this.ctx.send(Controller, "main").mixedBy(by);
    this.ctx.delete();
  }
}

/** Nothing else knows of a mixer. One more takes its share as soon as it is installed. */
export class Mixer extends ReplicatedObject {
  state = { capacity: 0, litres: 0, batches: 0 };

  install(capacity: number) {
    this.state.capacity = capacity;
    this.ctx.provide("mix", "mix", { bid: "quote" });
  }

  /** The one that has done least is the cheapest. One that is too small declines. */
  protected quote(litres: number) {
    return litres <= this.state.capacity ? this.state.litres : undefined;
  }

  protected mix(litres: number) {
    this.state.litres += litres;
    this.state.batches++;
  }
}
