import { ReplicatedObject } from "idps";
import { Counter } from "./objects.js";

export class A extends ReplicatedObject {
  static override replicas = 1;

  run(amount: number) {
    return this.ctx.object(B, this.ctx.key).relay(amount);
  }
}

export class B extends ReplicatedObject {
  static override replicas = 3;
  static override validCount = 2;

  relay(amount: number) {
    return this.ctx.object(C, this.ctx.key).add(amount);
  }
}

export class C extends Counter {
  static override replicas = 2;
  static override validCount = 1;
}
