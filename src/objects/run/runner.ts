import { ownCopy } from "../../core/bytes.js";
import { invariant } from "../../core/errors.js";
import { OutputBatch, readWork, type Work } from "../work.js";
import { Code } from "./code.js";
import { Phase, Progress } from "./progress.js";
import { Replica } from "./replica.js";

/** Runs replicas. Equal work gives equal outputs, however it is cut into batches. It keeps no part of a batch. */
export class Runner {
  private readonly codes = new Map<number, Code>();
  private readonly replicas = new Map<number, Replica>();
  private readonly around: { outputs: OutputBatch; readonly progress: Progress };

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
    close: (slot) => this.replicas.delete(slot),
  };

  constructor(progress = new Progress()) {
    this.around = { outputs: new OutputBatch(), progress };
  }

  /** Takes a WorkBatch's bytes and gives an OutputBatch's. */
  run(batch: Buffer): Buffer {
    readWork(batch, this.work);
    this.around.progress.enter(Phase.idle);
    const { writer } = this.around.outputs;
    this.around.outputs = new OutputBatch();
    return writer.finish();
  }
}
