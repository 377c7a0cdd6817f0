import { ReplicatedObject } from "idps";

/** Holds one of everything that a stored format has to carry. */
export class Keepsake extends ReplicatedObject {
  override state = { items: new Map<string, unknown>(), drawn: [] as unknown[] };
  puts = 0;

  put(name: string, value: unknown) {
    this.state.items.set(name, value);
    this.state.drawn.push([Date.now(), Math.random(), crypto.randomUUID()]);
    return ++this.puts;
  }

  forward(to: string, name: string, value: unknown) {
    return this.ctx.object(Keepsake, to).put(name, value);
  }

  /** Sets up one of each thing that outlives a call. */
  arrange() {
    this.ctx.publish("kept", 1n);
    this.ctx.subscribe("asked", "echo");
    this.ctx.provide("echoing", "echo");
    this.ctx.cron("* * * * * *", "tick", { timeZone: "Europe/Oslo" });
    this.ctx.after(86_400_000, "tick");
  }

  echo(value: unknown) {
    this.ctx.publish("echoed", value);
  }

  tick() {
    this.ctx.publish("ticks", null);
  }

  offer(job: unknown) {
    return this.ctx.offer("echoing", job);
  }

  show() {
    return { ...this.state, puts: this.puts };
  }
}
