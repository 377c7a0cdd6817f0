// Says after which calls a replica checks that its state can be saved. A check can fail a call, so the schedule
// is part of the saved state: a rebuilt replica checks at the same calls as the others.
import type { Reader, Writer } from "../../../core/bytes.js";
import { MAX_STATE_BYTES } from "../../../core/limits.js";
import type { StateSize } from "../../../core/values/index.js";

const SMALL_NODES = 64;
const NODES_PER_CALL = 16;

export class CheckSchedule {
  /** Calls from one check to the next; 0 while the state is small. */
  private interval = 0;
  private calls = 0;
  private inputBytes = 0;
  private stateBytes = 0;
  private growthBytesPerCall = 0;
  /** What cannot be saved comes from code, so each method of each deployment is checked when it first runs. */
  private checkedMethods: string[] = [];
  private deployedMs = 0;
  /** A call that has already been answered left a state that cannot be saved. So this is never saved. */
  isUnsavable = false;
  /** `SavedFields.flatSize` at the last check. */
  flatSize = 0;

  /** Counts a call that brought `inputBytes` of arguments and answers. */
  due(method: string, deployedMs: number, inputBytes: number): boolean {
    this.calls++;
    this.inputBytes += inputBytes;
    return (
      this.isUnsavable ||
      this.calls >= this.interval ||
      this.stateBytes + 2 * this.inputBytes >= MAX_STATE_BYTES ||
      deployedMs !== this.deployedMs ||
      !this.checkedMethods.includes(method)
    );
  }

  mayBeEarlierFault(method: string, deployedMs: number): boolean {
    this.isUnsavable ||= this.calls > 1 && deployedMs === this.deployedMs && this.checkedMethods.includes(method);
    return this.isUnsavable;
  }

  passed(method: string, deployedMs: number, { bytes, nodes }: StateSize): void {
    // A size can fall just because it was measured more exactly, so a fall does not prove that growth has ended.
    const grown = bytes - this.stateBytes;
    this.growthBytesPerCall = grown >= 0 ? Math.ceil(grown / this.calls) : this.growthBytesPerCall;
    this.stateBytes = bytes;
    this.isUnsavable = false;
    this.calls = 0;
    this.inputBytes = 0;
    this.interval = 0;
    if (nodes <= SMALL_NODES) return;

    const callsToHalfway = (MAX_STATE_BYTES - bytes) / (2 * this.growthBytesPerCall + 1);
    this.interval = Math.floor(Math.min(nodes / NODES_PER_CALL, callsToHalfway));
    if (deployedMs !== this.deployedMs) this.checkedMethods = [];
    this.deployedMs = deployedMs;
    if (!this.checkedMethods.includes(method)) this.checkedMethods.push(method);
  }

  write(writer: Writer): void {
    writer.uint(this.flatSize).uint(this.interval).uint(this.calls).uint(this.inputBytes);
    writer.uint(this.stateBytes).uint(this.growthBytesPerCall).uint(this.deployedMs);
    writer.list(this.checkedMethods, (method) => writer.string(method));
  }

  read(reader: Reader): void {
    this.flatSize = reader.uint();
    this.interval = reader.uint();
    this.calls = reader.uint();
    this.inputBytes = reader.uint();
    this.stateBytes = reader.uint();
    this.growthBytesPerCall = reader.uint();
    this.deployedMs = reader.uint();
    this.checkedMethods = reader.list(() => reader.string());
  }
}
