// Reads a call's body, and finds the method and arguments to run, or the result if there is nothing to run.
import { Reader } from "../../../core/bytes.js";
import { Malformed } from "../../../core/errors.js";
import { decodeList } from "../../../core/values/index.js";
import { Internal, isInternal } from "../../call-format.js";
import { failureResult, valueResult } from "../../result.js";
import type { ObjectIdentity } from "../../runner-messages.js";
import type { Instance } from "../state/instance.js";
import { type Method, noSuchMethod } from "./methods.js";

interface Task {
  readonly name: string;
  readonly method: Method;
  readonly args: unknown[];
}

const NOTHING = valueResult(undefined);

let lastName = "";

/** Calls come in runs of one method, and a string that is used again need not be decoded or hashed again. */
function methodName(reader: Reader): string {
  const { buffer } = reader;
  let same = lastName.length < 0x80 && buffer[0] === lastName.length;
  for (let i = 0; same && i < lastName.length; i++)
    same = buffer[1 + i] === lastName.charCodeAt(i) && lastName.charCodeAt(i) < 0x80;
  if (same) reader.skip(1 + lastName.length);
  else lastName = reader.string();
  return lastName;
}

/** The result of an internal call that needs no instance. It must not make one for an object that has none. */
export function answerWithoutCode(body: Buffer, isNew: boolean, { type, key }: ObjectIdentity): Buffer | undefined {
  const kind = body[2];
  if (kind === Internal.delete) return valueResult(!isNew);
  if (kind === Internal.plainBid) return isNew ? NOTHING : valueResult(0);
  if (!isNew) return undefined;
  if (kind === Internal.inspect) return failureResult("NOT_FOUND", "not-run", `There is no object ${type}/${key}.`);
  return kind === Internal.migrate || kind === Internal.cancelled ? NOTHING : undefined;
}

export function readTask(body: Buffer, instance: Instance, { type }: ObjectIdentity): Task | Buffer {
  try {
    const isOwn = isInternal(body);
    const reader = new Reader(body, isOwn ? 2 : 0);
    const special = isOwn ? readInternal(reader, instance) : undefined;
    if (special) return special;
    const name = isOwn ? reader.string() : methodName(reader);
    const args = decodeList(body, instance.sandbox.realm, reader.offset);
    const method = isOwn ? instance.ownMethod(name) : instance.methods.get(name);
    if (method) return { name, method, args };
    return failureResult("UNKNOWN_METHOD", "not-run", noSuchMethod(type, "public method", name, instance.methods));
  } catch (error) {
    if (!(error instanceof Malformed)) throw error;
    return failureResult("BAD_INPUT", "not-run", `the call is malformed: ${error.message}`);
  }
}

/** Undefined if a method's name and arguments follow. */
function readInternal(r: Reader, instance: Instance): Task | Buffer | undefined {
  const self = instance.self as { state: unknown };
  switch (r.u8()) {
    case Internal.own:
      return undefined;
    case Internal.timer:
      return instance.isCancelled(r.string()) ? NOTHING : undefined;
    case Internal.cancelled:
      instance.noteCancelled(r.string(), -1);
      return NOTHING;
    case Internal.inspect:
      return { name: "inspect", method: () => self.state, args: [] };
    case Internal.migrate:
      return { name: "migrate", method: (from) => migrate(instance, from), args: [r.uint()] };
    default:
      throw new Malformed("unknown kind of call");
  }
}

function migrate({ type, self, sandbox }: Instance, from: unknown): void {
  const state: unknown = Reflect.apply(Reflect.get(type, "migrate"), type, [Reflect.get(self, "state"), from]);
  if (state instanceof sandbox.realm.Promise) throw new TypeError("migrate cannot be async.");
  // A hook that changed the state in place need not return it.
  if (state !== undefined) Reflect.set(self, "state", state);
}
