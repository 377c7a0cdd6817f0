import { IdpsError } from "../../core/errors.js";
import { makeStub, type ObjectContext, type ObjectFinder } from "../api.js";
import type { ObjectIdentity } from "../work.js";
import type { Call } from "./call.js";
import type { Sandbox } from "./sandbox.js";

/** Builds `this.ctx`. `running` gives the replica's call in progress. */
export function makeContext(
  identity: ObjectIdentity,
  sandbox: Sandbox,
  running: () => Call | undefined,
): ObjectContext {
  const { realm } = sandbox;

  function invoke(type: string, key: string, method: string, args: unknown[]): Promise<unknown> {
    const call = running();
    // A constructor runs again at every rebuild, and would repeat its calls.
    if (call !== sandbox.scene) {
      const message = `${identity.type} may call other objects only from its own methods, not from its constructor`;
      throw new realm.IdpsError("FORBIDDEN", message, "not-run");
    }
    const answer = realm.defer();
    try {
      call.request(type, key, method, args, answer);
    } catch (error) {
      // Thrown, not rejected: the caller may not be awaiting, and a call that is never made must not pass unseen.
      throw error instanceof IdpsError ? new realm.IdpsError(error.code, error.message, error.outcome) : error;
    }
    return answer.promise as Promise<unknown>;
  }

  function object(type: string | { readonly name: string }, key: string): unknown {
    const name = typeof type === "function" ? sandbox.nameOf(type) : (type as string);
    return makeStub((method, args) => invoke(name, key, method, args));
  }

  const context = { type: identity.type, key: identity.key, object: object as ObjectFinder };
  return Object.freeze(Object.assign(realm.object(), context));
}
