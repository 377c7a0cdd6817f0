import { ReplicatedObject } from "idps";

export class Cell extends ReplicatedObject {
  static replicas = 3;
  static validCount = 2;
  state: { value?: unknown } = {};

  put(value: unknown) {
    this.state.value = value;
  }

  setTimers(count: number) {
    for (let index = 0; index < count; index++) this.ctx.after(3_600_000 + index, "put", index);
  }

  grow(value: string) {
    this.state.value = [this.state.value, value];
  }
}
