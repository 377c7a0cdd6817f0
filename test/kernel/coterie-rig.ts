import { setCoterie } from "../../dist/kernel/admin/membership-changes.js";

export const SERVERS = [
  [1, 2],
  [1, 3],
  [2, 3],
];

export const membershipOf = (host) => host.kernel.order.state.log.membership;

/** One request, as `idps coterie apply` makes it again and again. True once the change is done. */
export function askFor(world, quorums) {
  const { sequencer } = world;
  try {
    return sequencer !== undefined && !sequencer.isFrozen && setCoterie(sequencer.kernel, quorums) === "done";
  } catch (error) {
    if (error.code !== "REFUSED") throw error;
    return false;
  }
}

export const apply = (world, quorums) => world.until("the change of coterie", () => askFor(world, quorums));
