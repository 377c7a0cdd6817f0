import { hostsWith } from "../../objects/directory/saving.js";
import { hasCoterie, isQuorum, isVoter, type Membership } from "../order/membership.js";

/**
 * Whether the vouches certify `digest`. Every host whose own differs then stops, and a coterie's quorum may be one
 * faulty host. So there a quorum only has to have written the checkpoint, and most of the voters at hand say which is right.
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
