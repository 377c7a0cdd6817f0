// An operator's changes to the hosts and the coterie: checks that each is safe, and has the sequencer begin it.
import { isDeepStrictEqual } from "node:util";
import { IdpsError } from "../../core/errors.js";
import { MAX_HOSTS } from "../../core/limits.js";
import { checkCoterie } from "../../coterie/validity.js";
import { misfit } from "../../objects/directory/placement.js";
import type { ChangeState, NewHost } from "../../protocol/admin.js";
import {
  isQuorum,
  type Membership,
  memberOf,
  type Quorums,
  withCoterie,
  withMember,
  withoutMember,
} from "../order/membership.js";
import type { Sequencer } from "../order/sequencer.js";
import type { Uses } from "../parts.js";

export type ChangeParts = Uses<"config" | "joined" | "ledger" | "nameOf" | "order" | "self">;

const refuse = (message: string): IdpsError => new IdpsError("REFUSED", message);

/** Takes the next step of a change. Asking again is harmless, so a caller need not know what became of a request. */
function step(
  host: ChangeParts,
  isDone: (membership: Membership) => boolean,
  begin: (sequencer: Sequencer) => void,
): ChangeState {
  const { order, ledger, joined } = host;
  if (!order.leading || !joined) return "not-sequencer";
  if (!order.leading.established) return "under-way";
  const latest = order.membership;
  if (isDone(ledger.membership) && isDone(latest)) return "done";
  if (order.leading.mayChangeMembership && latest.outgoing.length === 0 && !isDone(latest)) begin(order.leading);
  return "under-way";
}

export function addHost(host: ChangeParts, added: NewHost): ChangeState {
  const { membership } = host.order;
  const isThere = (current: Membership): boolean => memberOf(current, added.id)?.name === added.name;
  return step(host, isThere, (sequencer) => {
    if (memberOf(membership, added.id) || membership.removed.includes(added.id)) {
      throw refuse(
        `The id ${added.id} has been used before, so your cluster file is out of date. Use the copy that lists every host.`,
      );
    }
    // The log keeps the addresses that a host was added with, and the file those that it has now.
    const members = membership.members.map((member) => host.config.hosts.find(({ id }) => id === member.id) ?? member);
    const clash = members.find(
      ({ name, addresses }) =>
        name === added.name || addresses.some((a) => added.addresses.some((b) => a.ip === b.ip && a.port === b.port)),
    );
    if (clash)
      throw refuse(`The member ${clash.name} already has that name or address. Choose another, or remove it first.`);
    if (membership.members.length >= MAX_HOSTS) throw refuse(`A cluster has at most ${MAX_HOSTS} hosts.`);
    sequencer.change(withMember(membership, added));
  });
}

export function removeHost(host: ChangeParts, name: string): ChangeState {
  const { membership } = host.order;
  const find = (current: Membership): number | undefined => current.members.find((member) => member.name === name)?.id;
  const isGone = (current: Membership): boolean => find(current) === undefined;
  return step(host, isGone, (sequencer) => {
    const id = find(membership) as number;
    const next = withoutMember(membership, id);
    checkRemoval(host, sequencer, next, name);
    if (id === host.self.id) sequencer.handOver();
    else sequencer.change(next);
  });
}

/** Each commit tests the quorums one by one. */
const MAX_QUORUMS = 1000;

/** With no quorums, the cluster goes back to majorities. */
export function setCoterie(host: ChangeParts, quorums: Quorums | undefined): ChangeState {
  const { membership } = host.order;
  const isThere = (current: Membership): boolean =>
    current.outgoing.length === 0 && isDeepStrictEqual(current.coterie, quorums);
  return step(host, isThere, (sequencer) => {
    if (quorums) checkQuorums(host, membership, quorums);
    const next = withCoterie(membership, quorums);
    const missing = missingVoters(host, sequencer, next);
    if (missing !== undefined)
      throw refuse(`None of the new quorums is up now, as ${missing} cannot vote. Bring that back first.`);
    sequencer.change(next);
  });
}

/** The names of those that cannot vote now, if `next` has no quorum without them. */
function missingVoters(host: ChangeParts, sequencer: Sequencer, next: Membership): string | undefined {
  if (isQuorum({ ...next, outgoing: [] }, (id) => sequencer.isFit(id))) return undefined;
  return next.voters.flatMap((id) => (sequencer.isFit(id) ? [] : host.nameOf(id))).join(", ");
}

function checkQuorums(host: ChangeParts, { voters }: Membership, quorums: Quorums): void {
  if (quorums.length > MAX_QUORUMS)
    throw new IdpsError(
      "TOO_LARGE",
      `A cluster can run on at most ${MAX_QUORUMS} quorums, not ${quorums.length}. Plan with fewer hosts.`,
    );
  const stranger = quorums.flat().find((id) => !voters.includes(id));
  if (stranger !== undefined)
    throw new IdpsError(
      "BAD_INPUT",
      `${host.nameOf(stranger)} has no vote, so it cannot be in a quorum. Leave it out of the plan.`,
    );
  const names = (ids: readonly number[]): string[] => ids.map((id) => host.nameOf(id));
  checkCoterie(names(voters), quorums.map(names));
}

function checkRemoval(host: ChangeParts, sequencer: Sequencer, next: Membership, name: string): void {
  if (next.voters.length === 0) throw refuse(`${name} is the last voter. Add another first.`);
  if (next.coterie?.length === 0)
    throw refuse(
      `${name} is in every quorum. Run "idps coterie apply" with another coterie, or with --majority, first.`,
    );
  const id = host.config.hosts.find((listed) => listed.name === name)?.id ?? 0;
  const rule = host.config.locks.find(({ hosts }) => hosts.includes(id));
  if (rule)
    throw refuse(
      `${name} shares the locks that match ${JSON.stringify(rule.match)}. Take it out of that [[locks]] rule, and restart the kernels, first.`,
    );
  const missing = missingVoters(host, sequencer, next);
  if (missing !== undefined)
    throw refuse(
      `Without ${name} there would be no quorum, as ${missing} cannot vote now. Bring that back, or remove it first.`,
    );
  const { members } = host.order.membership;
  const left = members.length - 1;
  const names = members.map((member) => member.name.normalize()).filter((other) => other !== name.normalize());
  for (const { info } of host.ledger.directory.types.values()) {
    if (!misfit(info, names)) continue;
    const problem = info.hosts
      ? `is confined to ${info.hosts.join(", ")}, and too few of them`
      : `has validCount ${info.validCount}, and only ${left}`;
    throw refuse(
      `${info.name} ${problem} would be left. Add a host first, or deploy ${info.hosts ? "another list" : "a lower count"}.`,
    );
  }
  const { failureNotices } = host.config;
  if (failureNotices !== undefined && failureNotices >= left) {
    throw refuse(
      `failure_notices is ${failureNotices}, which ${left} hosts could never give. Add a host first, or lower it.`,
    );
  }
}
