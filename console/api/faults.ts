import { injectFault } from "../../client/admin/fault.js";
import type { KeyKind } from "../../core/config/index.js";
import { badInput, IdpsError } from "../../core/errors.js";
import { parseFault } from "../../protocol/faults.js";
import { sendJson } from "../http/replies.js";
import { type RouteContext, readJson } from "../http/requests.js";
import type { HttpSetup } from "../supervisor/messages.js";

/** The body is the words of `idps fault`, as a list. The target must allow faults too, and sees to that itself. */
export async function fault(
  { loaded, hostName, allowFaults }: HttpSetup,
  rights: KeyKind,
  context: RouteContext,
): Promise<void> {
  if (!allowFaults)
    throw new IdpsError("FORBIDDEN", `${hostName} does not allow faults. Start its kernel with --allow-faults.`);
  if (rights !== "cluster")
    throw new IdpsError("FORBIDDEN", 'Faults need the token that "idps token --cluster" prints.');
  const words = await readJson(context);
  if (!Array.isArray(words) || !words.every((word) => typeof word === "string"))
    throw badInput('The body must be a JSON list of the words of "idps fault", such as ["cut-lan", "a"].');
  await injectFault(loaded, context.parts[0] ?? "", parseFault(words, loaded.config.lans.length));
  sendJson(context.response, 200, { result: null });
}
