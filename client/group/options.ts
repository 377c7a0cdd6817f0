import { IdpsError } from "../../core/errors.js";
import { BEAT_MS } from "../../locks/tree/neighbours.js";
import { checkName } from "../../objects/result.js";
import { checkWaitOptions } from "../connection.js";
import type { GroupOptions } from "./api.js";

export const DEFAULT_STALL_MS = 2000;
const MIN_STALL_MS = 4 * BEAT_MS;
const MAX_NAME_CHARS = 100;
const HOOKS = ["onMessage", "snapshot", "restore", "onChange"] as const;

const bad = (message: string): IdpsError => new IdpsError("BAD_INPUT", message);

export function checkGroupOptions<Value, State>(options: GroupOptions<Value, State>): void {
  checkWaitOptions(options);
  const { as, stallMs } = options;
  if (as !== undefined) checkName("as, a member's name,", as);
  if (as !== undefined && (as === "" || as.length > MAX_NAME_CHARS))
    throw bad(`as must be a name of 1 to ${MAX_NAME_CHARS} characters, such as "teacher".`);
  if (stallMs !== undefined && !(Number.isFinite(stallMs) && stallMs >= MIN_STALL_MS))
    throw bad(`stallMs must be a number from ${MIN_STALL_MS}, not ${String(stallMs)}.`);
  for (const hook of HOOKS)
    if (options[hook] !== undefined && typeof options[hook] !== "function")
      throw bad(`${hook} must be a function, not ${typeof options[hook]}.`);
  if (!options.snapshot !== !options.restore)
    throw bad("Give both snapshot and restore, or neither: any member may be asked for the state that it was given.");
}
