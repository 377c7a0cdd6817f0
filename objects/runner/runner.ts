// Runs replicas: takes a batch of work and gives a batch of outputs, on a worker thread or in the simulator.
// Equal work gives equal outputs, however it is cut into batches. It keeps no part of a batch.
import { ownCopy } from "../../core/bytes.js";
import { invariant } from "../../core/errors.js";
import { OutputBatch, readWork, type Work } from "../runner-messages.js";
import { Replica, type RunnerContext } from "./replica.js";
import { DeployedCode } from "./sandbox/sandbox.js";
import { Activity, Phase } from "./thread/watchdog.js";

/** Small calls can have large results, so a batch is cut short when its outputs reach this. */
const OUTPUT_BYTES = 4 << 20;

export class Runner {
  private readonly codes = new Map<number, DeployedCode>();
  private readonly replicas = new Map<number, Replica>();
  private readonly shared: RunnerContext & { outputs: OutputBatch };
  /** Replicas whose next work waits for the next batch. */
  private putOff = new Set<Replica>();

  private readonly work: Work = {
    code: (id, deployedMs, source) => this.codes.set(id, new DeployedCode(id, deployedMs, ownCopy(source))),
    forgetCode: (id) => this.codes.delete(id),
    open: (slot, identity, state) => this.replicas.set(slot, new Replica(slot, identity, state, this.shared)),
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

  constructor(activity = new Activity()) {
    const mayStart = (replica: Replica): boolean => {
      if (this.shared.outputs.writer.length < OUTPUT_BYTES) return true;
      this.putOff.add(replica);
      return false;
    };
    this.shared = { outputs: new OutputBatch(), activity, mayStart };
  }

  run(batch: Buffer): Buffer {
    if (this.putOff.size > 0) {
      const replicas = this.putOff;
      this.putOff = new Set();
      for (const replica of replicas) replica.runQueue();
    }
    readWork(batch, this.work);
    if (this.putOff.size > 0) this.shared.outputs.paused();
    this.shared.activity.enter(Phase.idle);
    const { writer } = this.shared.outputs;
    this.shared.outputs = new OutputBatch();
    return writer.finish();
  }
}
