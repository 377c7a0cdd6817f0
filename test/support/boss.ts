import { ReplicatedObject } from "idps";

export class Boss extends ReplicatedObject {
  delegate(service: string) {
    return this.ctx.service<{ work(): void }>(service).work();
  }
}
