import { Reader } from "../../core/bytes.js";
import { decodeList } from "../../core/values/index.js";
import { callBody } from "../../objects/call-format.js";
import { bundleSource } from "../../objects/deploy/bundle.js";
import { readResult } from "../../objects/result.js";
import { Runner } from "../../objects/runner/runner.js";
import { type ObjectIdentity, readOutputs, type Work, WorkBatch } from "../../objects/runner-messages.js";

export type Output = { slot: number; call: number } & (
  | { kind: "request"; counter: number; target: string; args: unknown[] }
  | { kind: "reply"; counter: number; result: Buffer }
  | { kind: "gaveUp"; code: string; reason: string }
  | { kind: "saved"; digest: Buffer; parts: readonly Buffer[] }
);

export const IDENTITY: ObjectIdentity = { type: "Thing", key: "k", seedHigh: 7, seedLow: 9, createdMs: 2000 };
export const DEPLOYED_MS = 1000;

/** A bundle that exports `Thing`, with `members` as its body and `before` above it. */
export function thing(members: string, before = ""): Buffer {
  const head = 'import { ReplicatedObject, IdpsError, ObjectError } from "idps";';
  return bundleSource(`${head}\n${before}\nexport class Thing extends ReplicatedObject {\n${members}\n}`, "thing.ts")
    .source;
}

export function batchOf(fill: (work: Work) => void): Buffer {
  const batch = new WorkBatch();
  fill(batch);
  return batch.writer.finish();
}

export function parseOutputs(batch: Buffer): Output[] {
  const outputs: Output[] = [];
  readOutputs(batch, {
    other: (slot, call, counter, output) => outputs.push({ kind: "other", slot, call, counter, output }),
    note: () => {},
    request(slot, call, counter, request) {
      const reader = new Reader(request);
      const target = `${reader.string()}/${reader.string()}.${reader.string()}`;
      outputs.push({ kind: "request", slot, call, counter, target, args: decodeList(reader.rest()) });
    },
    reply: (slot, call, counter, result) => outputs.push({ kind: "reply", slot, call, counter, result }),
    gaveUp: (slot, call, code, reason) => outputs.push({ kind: "gaveUp", slot, call, code, reason }),
    saved: (slot, call, digest, parts) => outputs.push({ kind: "saved", slot, call, digest, parts }),
  });
  return outputs;
}

/** The value of the reply that ends `outputs`. Throws what the call threw. */
export function replied(outputs: readonly Output[]): unknown {
  const last = outputs.at(-1);
  if (last?.kind !== "reply") throw new Error(`no reply: ${JSON.stringify(last)}`);
  return readResult(last.result);
}

export function thrownBy(run: () => unknown): unknown {
  try {
    run();
  } catch (error) {
    return error;
  }
  throw new Error("nothing was thrown");
}

/** A runner with one replica, in slot 1. Call number n happens at 3000 + n ms. */
export class Rig {
  private readonly runner = new Runner();
  calls = 0;
  code = 0;

  constructor(source: Buffer, parts: readonly Buffer[] = [], identity = IDENTITY) {
    this.deploy(source);
    this.run((work) => work.open(1, identity, parts));
  }

  run(fill: (work: Work) => void): Output[] {
    const batch = batchOf(fill);
    const outputs = parseOutputs(this.runner.run(batch));
    // Whatever the runner kept of the batch would now be wrong.
    batch.fill(0xc1);
    return outputs;
  }

  deploy(source: Buffer): void {
    this.run((work) => work.code(++this.code, DEPLOYED_MS, source));
  }

  start(method: string, ...args: unknown[]): Output[] {
    this.calls++;
    return this.run((work) => work.call(1, this.calls, this.code, 3000 + this.calls, callBody(method, args)));
  }

  answer(counter: number, result: Buffer, timeMs = 5000): Output[] {
    return this.run((work) => work.answer(1, this.calls, counter, timeMs, result));
  }

  call(method: string, ...args: unknown[]): unknown {
    return replied(this.start(method, ...args));
  }

  failure(method: string, ...args: unknown[]): unknown {
    return thrownBy(() => this.call(method, ...args));
  }

  save(): { digest: Buffer; parts: readonly Buffer[] } {
    const [saved] = this.run((work) => work.save(1, this.calls, true));
    if (saved?.kind !== "saved") throw new Error("no save");
    return saved;
  }

  /** Another runner, with a replica opened from this one's saved state. */
  rebuilt(source: Buffer): Rig {
    const rig = new Rig(source, this.save().parts);
    rig.calls = this.calls;
    return rig;
  }
}
