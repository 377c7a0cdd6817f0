import { ReplicatedObject } from "idps";

export class Unruly extends ReplicatedObject {
  override state = { count: 0, hoard: [] as unknown[] };

  add() {
    return ++this.state.count;
  }

  spin() {
    for (;;) this.state.count++;
  }

  gorge() {
    for (;;) this.state.hoard.push(new Array(100_000).fill(this.state.count++));
  }

  keep(characters: number) {
    return this.state.hoard.push("x".repeat(characters));
  }

  echo(value: unknown) {
    return value;
  }
}
