import { ReplicatedObject } from "idps";

export class Cell extends ReplicatedObject {
  static replicas = 3;
  static validCount = 2;
  state: { value?: unknown } = {};

  put(value: unknown) {
    this.state.value = value;
  }

  grow(value: string) {
    this.state.value = [this.state.value, value];
  }
}
