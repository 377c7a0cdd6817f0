// Checks a group's options, and runs the user's hooks.
import { NO_BYTES } from "../../core/bytes.js";
import { badInput, IdpsError, messageOf } from "../../core/errors.js";
import { decodeValue } from "../../core/values/index.js";
import type { Application } from "../../locks/tree/member.js";
import { BEAT_MS } from "../../locks/tree/neighbours.js";
import { checkName } from "../../objects/call-format.js";
import { failureResult, readResult, valueResult } from "../../objects/result.js";
import { checkWaitOptions } from "../connection/wait-options.js";
import type { GroupOptions } from "./api.js";

const MIN_STALL_MS = 4 * BEAT_MS;
const MAX_NAME_CHARS = 100;
const HOOKS = ["onMessage", "snapshot", "restore", "onChange"] as const;

export function checkGroupOptions<Value, State>(options: GroupOptions<Value, State>): void {
  checkWaitOptions(options);
  const { as, stallMs } = options;
  if (as !== undefined) checkName("as, a member's name,", as);
  if (as !== undefined && (as === "" || as.length > MAX_NAME_CHARS))
    throw badInput(`as must be a name of 1 to ${MAX_NAME_CHARS} characters, such as "teacher".`);
  if (stallMs !== undefined && !(Number.isFinite(stallMs) && stallMs >= MIN_STALL_MS))
    throw badInput(`stallMs must be a number from ${MIN_STALL_MS}, not ${String(stallMs)}.`);
  for (const hook of HOOKS)
    if (options[hook] !== undefined && typeof options[hook] !== "function")
      throw badInput(`${hook} must be a function, not ${typeof options[hook]}.`);
  if (!options.snapshot !== !options.restore)
    throw badInput(
      "Give both snapshot and restore, or neither: any member may be asked for the state that it was given.",
    );
}

function snapshotOf(snapshot: (() => unknown) | undefined): Buffer {
  try {
    if (!snapshot) return NO_BYTES;
    const state = snapshot();
    if (!(state instanceof Promise)) return valueResult(state);
    // Or its rejection would end this process, for another's join.
    state.catch(() => {});
    throw new IdpsError("BAD_VALUE", "it gave a promise. It must give the state itself, and cannot be async.");
  } catch (error) {
    // The joiner bears this. The member that was asked has lost nothing.
    const why = `A member's snapshot hook gave no state to join with: ${messageOf(error)}`;
    return failureResult(error instanceof IdpsError ? error.code : "REFUSED", "not-run", why);
  }
}

/** Runs the user's hooks for a member. One that throws may have left its state unlike the others', so `fail` ends it. */
export function applicationOf<Value, State>(
  { onMessage, snapshot, restore }: GroupOptions<Value, State>,
  onChange: () => unknown,
  fail: (error: Error) => void,
): Application {
  const guarded = (hook: string, run: () => unknown): void => {
    const onThrow = (cause: unknown): void => {
      const why = `This member is out of the group, because its ${hook} hook threw: ${messageOf(cause)}`;
      fail(new IdpsError("ABORTED", why, "not-run", { cause }));
    };
    try {
      const result = run();
      // The types cannot keep out an async hook.
      if (result instanceof Promise) result.catch(onThrow);
    } catch (cause) {
      onThrow(cause);
    }
  };
  return {
    deliver: ({ member, name, bytes }, position, hasFloor) =>
      guarded("onMessage", () =>
        onMessage?.({ value: decodeValue(bytes) as Value, from: { id: member, name }, position, hasFloor }),
      ),
    snapshot: () => snapshotOf(snapshot),
    restore(bytes) {
      if (!restore) return;
      try {
        if (bytes.length === 0)
          throw new IdpsError("REFUSED", "A member has no state to join with. Give every member snapshot and restore.");
        const state = readResult(bytes) as State;
        guarded("restore", () => restore(state));
      } catch (error) {
        fail(error as Error);
      }
    },
    onChange: () => guarded("onChange", onChange),
  };
}
