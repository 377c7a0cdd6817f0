import { setCoterie } from "../../client/admin/hosts.js";
import { findHost, type LoadedConfig } from "../../core/config/index.js";
import { badInput } from "../../core/errors.js";
import { printable } from "../../core/text.js";
import { coterieOf } from "../../coterie/index.js";
import { readNetwork } from "./files.js";

/** With no file, the cluster goes back to majorities. */
export async function apply(
  loaded: LoadedConfig,
  file: string | undefined,
  timeoutMs: number | undefined,
): Promise<void> {
  const network = file === undefined ? undefined : readNetwork(file);
  if (network && !network.coterie && !network.votes) {
    const advice = "Plan one with `idps coterie reassign FILE --save PLAN`, or use --majority.";
    throw badInput(`${printable(file ?? "")} has no coterie. ${advice}`);
  }
  const quorums = network && coterieOf(network);
  await setCoterie(
    loaded,
    quorums?.map((quorum) => quorum.map((name) => findHost(loaded.config, name).id)),
    { timeoutMs },
  );
  const shown = quorums
    ? quorums.length === 1
      ? "the one quorum"
      : `one of ${quorums.length} quorums`
    : "a majority of the voters";
  process.stdout.write(`Commits and elections now need ${shown}.\n`);
  const [lone] = quorums?.find((quorum) => quorum.length === 1) ?? [];
  if (lone !== undefined)
    process.stderr.write(
      `warning: ${printable(lone)} is a quorum by itself, so losing its disk can lose acknowledged calls.\n`,
    );
}
