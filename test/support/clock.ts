import { ReplicatedObject } from "idps";

export class Clock extends ReplicatedObject {
  now() {
    return Date.now();
  }
}
