// Decides when a checkpoint is certified: enough hosts have vouched for the same digest of it.
import { hostsWith } from "../../objects/saving/saving.js";
import { hasCoterie, isQuorum, isVoter, type Membership } from "../order/membership.js";

/**
 * Every host whose own digest differs from a certified one stops, and a coterie's quorum may be one faulty host.
 * So there a quorum only has to have written the checkpoint, and most of the voters at hand say which is right.
 */
export function certifies(
  membership: Membership,
  vouches: ReadonlyMap<number, Buffer>,
  digest: Buffer,
  isPresent: (id: number) => boolean,
): boolean {
  const vouchers = hostsWith(vouches, digest);
  if (!hasCoterie(membership)) return isQuorum(membership, (id) => vouchers.includes(id));
  const atHand = membership.members.filter(({ id }) => isVoter(membership, id) && (isPresent(id) || vouches.has(id)));
  const agreeing = atHand.filter(({ id }) => vouchers.includes(id));
  return 2 * agreeing.length > atHand.length && isQuorum(membership, (id) => vouches.has(id));
}
