// Adds to an error what only this client can know. The ledger's own words must be the same on every host.
import { IdpsError } from "../../core/errors.js";
import { CLASS_MARK } from "../../objects/class-names.js";
import { failureOf, failureResult } from "../../objects/result.js";

const QUOTED_MARK = JSON.stringify(CLASS_MARK).slice(1, -1);
const OLD_KERNELS =
  "The kernels are of an earlier release, which cannot tell this client's classes apart. " +
  "Upgrade the kernels first, or give the type's name in place of the class.";

/** `differences` says how the hosts' versions differ, if they do. */
export const versionsHint = (differences: string): string =>
  differences && ` Replicas may disagree because their hosts differ: ${differences}.`;

export function explained(result: Buffer, differences: string): Buffer {
  const error = failureOf(result);
  if (!(error instanceof IdpsError)) return result;
  const { code, outcome, message } = error;
  if (code === "NO_AGREEMENT") return failureResult(code, outcome, message + versionsHint(differences));
  if (code === "UNKNOWN_TYPE" && message.includes(QUOTED_MARK)) return failureResult(code, outcome, OLD_KERNELS);
  return message.includes(CLASS_MARK) ? failureResult(code, outcome, message.replace(CLASS_MARK, "")) : result;
}
