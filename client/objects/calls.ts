// Calls objects through stubs, offers them jobs, and lists, inspects or deletes them.
import { NO_BYTES, Writer } from "../../core/bytes.js";
import { encodeValue } from "../../core/values/index.js";
import {
  type Award,
  type LooseStub,
  makeStub,
  type ObjectClass,
  type ObjectTypes,
  type ReplicatedObject,
  type Stub,
} from "../../objects/api.js";
import { callBody, checkDelay, checkName, checkTitle, objectAddress } from "../../objects/call-format.js";
import { typeReference } from "../../objects/class-names.js";
import { OFFER_TIMEOUT_MS } from "../../objects/output-kinds.js";
import { Op } from "../../protocol/requests.js";
import type { Connection } from "../connection/connection.js";
import { checkWaitOptions, type WaitOptions } from "../connection/wait-options.js";

/** Apply to every call made through the stub. */
export type CallOptions = WaitOptions;

/** Gives the stub of an object. */
export interface StubFinder {
  <T extends ReplicatedObject>(type: ObjectClass<T>, key: string, options?: CallOptions): Stub<T>;
  <Name extends keyof ObjectTypes>(type: Name, key: string, options?: CallOptions): Stub<ObjectTypes[Name]>;
  (type: string, key: string, options?: CallOptions): LooseStub;
  <T extends object>(type: string, key: string, options?: CallOptions): Stub<T>;
}

const NO_OPTIONS: CallOptions = {};

const addressOf = (type: string | ObjectClass, key: string): Buffer => objectAddress(typeReference(type), key);

export function stubFinder(
  send: (address: Buffer, body: Buffer, options: CallOptions) => Promise<unknown>,
  refuse: (error: unknown) => Promise<unknown> = (error) => Promise.reject(error),
): StubFinder {
  return ((type: string | ObjectClass, key: string, options: CallOptions = NO_OPTIONS): LooseStub => {
    checkWaitOptions(options);
    let address: Buffer | undefined;
    return makeStub((method, args) => {
      try {
        // A bad key fails the call, as every other bad input does, so that one `catch` covers them all.
        address ??= addressOf(type, key);
        return send(address, callBody(method, args), options);
      } catch (error) {
        return refuse(error);
      }
    });
  }) as StubFinder;
}

export interface ObjectName {
  readonly type: string;
  readonly key: string;
}

export async function offer<Result>(
  connection: Connection,
  capability: string,
  job: unknown,
  options: WaitOptions,
): Promise<Award<Result>> {
  checkWaitOptions(options);
  const timeoutMs = checkDelay("timeoutMs", options.timeoutMs ?? OFFER_TIMEOUT_MS);
  const head = new Writer().string(checkTitle("capability", capability)).uint(timeoutMs).finish();
  // A job that is taken at the last moment still has as long as any call.
  const wait = { signal: options.signal, timeoutMs: timeoutMs + connection.timeoutMs };
  return connection.request(Op.offer, head, encodeValue(job, "job"), wait);
}

export async function list(
  connection: Connection,
  type: string | ObjectClass,
  options: WaitOptions,
): Promise<ObjectName[]> {
  checkWaitOptions(options);
  const name = typeReference(type);
  checkName("an object's type", name);
  const pages: ObjectName[][] = [];
  let after = 0;
  do {
    const request = new Writer().string(name).uint(after).finish();
    const [page, next] = (await connection.request(Op.list, request, NO_BYTES, options)) as [ObjectName[], number];
    pages.push(page);
    after = next;
  } while (after > 0);
  return pages.flat();
}

export async function manage(
  connection: Connection,
  kind: number,
  type: string | ObjectClass,
  key: string,
  options: WaitOptions,
): Promise<unknown> {
  checkWaitOptions(options);
  return connection.request(Op.manage, Buffer.of(kind), addressOf(type, key), options);
}
