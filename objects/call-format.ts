// How a call is written: its object's address, its body (the method and arguments), and the checks of its names.

import { Reader, Writer } from "../core/bytes.js";
import { badInput, IdpsError } from "../core/errors.js";
import { MAX_KEY_BYTES } from "../core/limits.js";
import { encodeList } from "../core/values/index.js";

const MAX_DELAY_MS = 100 * 366 * 86_400_000;

export function checkName(what: string, name: unknown): void {
  if (typeof name !== "string") {
    throw badInput(`${what} must be a string, not ${name === null ? "null" : typeof name}`);
  }
  if (name.length * 3 > MAX_KEY_BYTES && Buffer.byteLength(name) > MAX_KEY_BYTES) {
    throw new IdpsError("TOO_LARGE", `${what} takes ${Buffer.byteLength(name)} bytes; the limit is ${MAX_KEY_BYTES}`);
  }
  if (!name.isWellFormed()) throw badInput(`${what} has a lone surrogate, so it is not valid text`);
}

/** For topics, capabilities and services. */
export function checkTitle(what: string, name: string): string {
  checkName(`a ${what}'s name`, name);
  if (name === "") throw badInput(`a ${what} needs a name`);
  return name;
}

/** Gives whole milliseconds. */
export function checkDelay(what: string, delayMs: number): number {
  if (typeof delayMs === "number" && delayMs >= 0 && delayMs <= MAX_DELAY_MS) return Math.ceil(delayMs);
  const shown = typeof delayMs === "number" ? delayMs : `a ${typeof delayMs}`;
  throw badInput(`${what} must be a number of milliseconds, from 0 to a century's, not ${shown}`);
}

/** The method's name as a Writer string, then the argument list. */
export function callBody(method: string, args: readonly unknown[]): Buffer {
  if (typeof method === "string" && method.length < 0x80) {
    const body = encodeList(args, "arguments", 1 + method.length);
    body[0] = method.length;
    let i = 0;
    for (; i < method.length && method.charCodeAt(i) < 0x80; i++) body[1 + i] = method.charCodeAt(i);
    if (i === method.length) return body;
  }
  checkName("a method's name", method);
  const head = new Writer().string(method).finish();
  const body = encodeList(args, "arguments", head.length);
  body.set(head);
  return body;
}

/** The type and the key as Writer strings. */
export function objectAddress(type: string, key: string): Buffer {
  checkName("an object's type", type);
  checkName("an object's key", key);
  return new Writer(2 + type.length + key.length).string(type).string(key).finish();
}

/** Calls that the cluster makes itself. Their method is named "\0", which no client may use, and a kind follows. */
export const Internal = {
  /** A call's body, whose method may be a private one: the object named it itself. */
  own: 1,
  /** A timer's id, then as `own`. */
  timer: 2,
  /** A timer's id. The log has cancelled it, so none of its calls comes after this one. */
  cancelled: 3,
  /** The bid of an object that has no method for that. */
  plainBid: 4,
  inspect: 5,
  delete: 6,
  /** The version that the state has. */
  migrate: 7,
} as const;

export const internalBody = (kind: number): Writer => new Writer(64).u8(1).u8(0).u8(kind);

export const isInternal = (body: Buffer): boolean => body[0] === 1 && body[1] === 0;

export const isDeletion = (body: Buffer): boolean => isInternal(body) && body[2] === Internal.delete;

export const isMigration = (body: Buffer): boolean => isInternal(body) && body[2] === Internal.migrate;

/** A timer, an event, a bid or a job: it comes only because of something that the object set up. */
export const isPrompted = (body: Buffer): boolean =>
  isInternal(body) && (body[2] === Internal.own || body[2] === Internal.timer || body[2] === Internal.plainBid);

const MAKE_NOTHING: readonly unknown[] = [Internal.cancelled, Internal.plainBid, Internal.inspect, Internal.migrate];

/** Whether an object that has no state still has none after this call. */
export const makesNothing = (body: Buffer): boolean => isInternal(body) && MAKE_NOTHING.includes(body[2]);

/** The id of the timer or schedule that made the call, if one did. */
export const timerOf = (body: Buffer): string | undefined =>
  isInternal(body) && body[2] === Internal.timer ? new Reader(body, 3).string() : undefined;

/** A call of an object's own method, with arguments that are encoded already. */
export function ownBody(method: string, args: readonly Buffer[]): Buffer {
  const w = internalBody(Internal.own)
    .string(method)
    .u8(0x90 + args.length);
  for (const argument of args) w.raw(argument);
  return w.finish();
}

/** As `ownBody`, for many objects: those that name the same method share the bytes. */
export function ownBodies(args: readonly Buffer[]): (method: string) => Buffer {
  const bodies = new Map<string, Buffer>();
  return (method) => {
    if (!bodies.has(method)) bodies.set(method, ownBody(method, args));
    return bodies.get(method) as Buffer;
  };
}

/** For messages. Throws Malformed. */
export function methodNamedIn(body: Buffer): string {
  if (!isInternal(body)) return new Reader(body).string();
  const r = new Reader(body, 2);
  const kind = r.u8();
  if (kind === Internal.timer) r.string();
  if (kind === Internal.own || kind === Internal.timer) return r.string();
  return Object.keys(Internal)[kind - 1] ?? "";
}
