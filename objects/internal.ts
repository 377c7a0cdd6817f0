import { Reader, Writer } from "../core/bytes.js";

// Calls that the cluster makes itself. Their method is named "\0", which no client may use, and a kind follows.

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
