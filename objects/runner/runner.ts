import { ownCopy } from "../../core/bytes.js";
import { invariant } from "../../core/errors.js";
import { OutputBatch, readWork, type Work } from "../work.js";
import { Code } from "./code.js";
import { Phase, Progress } from "./progress.js";
import { Replica, type Surroundings } from "./replica.js";

/** Small calls can have large results, so a batch is cut short when its outputs reach this. */
const OUTPUT_BYTES = 4 << 20;

/** Runs replicas. Equal work gives equal outputs, however it is cut into batches. It keeps no part of a batch. */
export class Runner {
  private readonly codes = new Map<number, Code>();
  private readonly replicas = new Map<number, Replica>();
  private readonly around: Surroundings & { outputs: OutputBatch };
  /** Replicas that were not let start their next work. */
  private putOff = new Set<Replica>();

  private readonly work: Work = {
    code: (id, deployedMs, source) => this.codes.set(id, new Code(id, deployedMs, ownCopy(source))),
    forgetCode: (id) => this.codes.delete(id),
    open: (slot, identity, state) => this.replicas.set(slot, new Replica(slot, identity, state, this.around)),
    call: (slot, call, id, timeMs, body) => {
      const replica = this.replicas.get(slot);
      if (!replica) return;
      const code = this.codes.get(id);
      invariant(code, "a call's code is sent before it");
      replica.call(call, code, timeMs, body);
    },
    answer: (slot, call, counter, timeMs, result) => this.replicas.get(slot)?.answer(call, counter, timeMs, result),
    save: (slot, call, wantParts) => this.replicas.get(slot)?.save(call, wantParts),
    close: (slot) => {
      this.putOff.delete(this.replicas.get(slot) as Replica);
      this.replicas.delete(slot);
    },
  };

  constructor(progress = new Progress()) {
    const mayStart = (replica: Replica): boolean => {
      if (this.around.outputs.writer.length < OUTPUT_BYTES) return true;
      this.putOff.add(replica);
      return false;
    };
    this.around = { outputs: new OutputBatch(), progress, mayStart };
  }

  /** Takes a WorkBatch's bytes and gives an OutputBatch's. */
  run(batch: Buffer): Buffer {
    if (this.putOff.size > 0) {
      const replicas = this.putOff;
      this.putOff = new Set();
      for (const replica of replicas) replica.runQueue();
    }
    readWork(batch, this.work);
    if (this.putOff.size > 0) this.around.outputs.paused();
    this.around.progress.enter(Phase.idle);
    const { writer } = this.around.outputs;
    this.around.outputs = new OutputBatch();
    return writer.finish();
  }
}
