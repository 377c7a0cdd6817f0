import { ReplicatedObject } from "idps";

export class Stock extends ReplicatedObject {
  state = { count: 0 };

  count() {
    return this.state.count;
  }

  add(count: number) {
    if (this.state.count + count < 0) throw new RangeError(`There are only ${this.state.count} ${this.ctx.key}.`);
    this.state.count += count;
    return this.state.count;
  }
}
