// Makes stubs, whose methods send calls to an object.
import {
  type LooseStub,
  makeStub,
  type ObjectClass,
  type ObjectTypes,
  type ReplicatedObject,
  type Stub,
} from "../../objects/api.js";
import { typeReference } from "../../objects/class-names.js";
import { callBody, objectAddress } from "../../objects/result.js";
import { checkWaitOptions, type WaitOptions } from "../connection/wait-options.js";

/** Apply to every call made through the stub. */
export type CallOptions = WaitOptions;

/** Gives the stub of an object, which is made on its first call. */
export interface StubFinder {
  <T extends ReplicatedObject>(type: ObjectClass<T>, key: string, options?: CallOptions): Stub<T>;
  <Name extends keyof ObjectTypes>(type: Name, key: string, options?: CallOptions): Stub<ObjectTypes[Name]>;
  (type: string, key: string, options?: CallOptions): LooseStub;
  <T extends object>(type: string, key: string, options?: CallOptions): Stub<T>;
}

const NO_OPTIONS: CallOptions = {};

export const addressOf = (type: string | ObjectClass, key: string): Buffer => objectAddress(typeReference(type), key);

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
