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

  show() {
    return { ...this.state, puts: this.puts };
  }
}
