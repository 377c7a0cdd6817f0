import type { Reader, Writer } from "../../core/bytes.js";
import { MAX_STATE_BYTES } from "../../core/limits.js";
import type { StateSize } from "../../core/values/index.js";

const SMALL_NODES = 64;
const NODES_PER_CALL = 16;

/**
 * Says after which calls a state is checked. A check can fail a call, so this is part of the saved state: a rebuilt
 * replica checks at the very calls at which the others do.
 */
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
  /** The state cannot be saved, through a call that is past taking back. So this is never in a saved state. */
  spoiled = false;
  /** `Fields.flatSize` at the last check. */
  flatSize = 0;

  /** Counts a call that brought `inputBytes` of arguments and answers. */
  due(method: string, deployedMs: number, inputBytes: number): boolean {
    this.calls++;
    this.inputBytes += inputBytes;
    return (
      this.spoiled ||
      this.calls >= this.interval ||
      this.stateBytes + 2 * this.inputBytes >= MAX_STATE_BYTES ||
      deployedMs !== this.deployedMs ||
      !this.checkedMethods.includes(method)
    );
  }

  /** After a failed check: whether the fault may be that of an earlier call, which went unchecked. */
  excuses(method: string, deployedMs: number): boolean {
    this.spoiled ||= this.calls > 1 && deployedMs === this.deployedMs && this.checkedMethods.includes(method);
    return this.spoiled;
  }

  passed(method: string, deployedMs: number, { bytes, nodes }: StateSize): void {
    // A size can fall just because it was measured more exactly, so a fall does not prove that growth has ended.
    const grown = bytes - this.stateBytes;
    this.growthBytesPerCall = grown >= 0 ? Math.ceil(grown / this.calls) : this.growthBytesPerCall;
    this.stateBytes = bytes;
    this.spoiled = false;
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
