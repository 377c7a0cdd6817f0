// A view: a group's members as the cluster has agreed on them, and their places in its tree.
import type { Reader, Writer } from "../../core/bytes.js";
import type { Address } from "../../core/cluster.js";
import { Malformed } from "../../core/errors.js";

export const MAX_MEMBERS = 256;

export interface GroupPeer extends Address {
  /** The number of the view that let it in, so no other member of any group ever has it. */
  readonly id: number;
  readonly name: string;
}

export interface View<P extends GroupPeer = GroupPeer> {
  /** Grows whenever the tree must be built again. */
  readonly number: number;
  /** The tree, breadth first. */
  readonly members: readonly P[];
  /** Dropped from the tree, but under a lease that still stands. One of them may believe that it has the floor. */
  readonly lingering: readonly P[];
}

export type Change<P extends GroupPeer = GroupPeer> =
  | { readonly is: "joined"; readonly peer: P }
  | { readonly is: "dropped" | "gone"; readonly id: number; readonly number: number };

export const NO_VIEW: View<never> = { number: 0, members: [], lingering: [] };

/** The ledger and every member take the same steps, so only the steps need to be sent. */
export function changed<P extends GroupPeer>({ number, members, lingering }: View<P>, change: Change<P>): View<P> {
  if (change.is === "joined") return { number: change.peer.id, members: [...members, change.peer], lingering };
  const isOther = ({ id }: P): boolean => id !== change.id;
  if (change.is === "gone" && !lingering.every(isOther))
    return { number, members, lingering: lingering.filter(isOther) };
  const leaver = members.find((peer) => !isOther(peer));
  if (!leaver) return { number: change.number, members, lingering };
  // The last leaf fills the hole, so that all other connections stay as they are.
  const rest = members.slice(0, -1).map((peer) => (peer === leaver ? (members.at(-1) as P) : peer));
  return { number: change.number, members: rest, lingering: change.is === "gone" ? lingering : [...lingering, leaver] };
}

const placeOf = ({ members }: View, id: number): number => members.findIndex((peer) => peer.id === id);

export function parentOf(view: View, id: number): GroupPeer | undefined {
  return view.members[(placeOf(view, id) - 1) >> 1];
}

export function childrenOf(view: View, id: number): GroupPeer[] {
  const first = 2 * placeOf(view, id) + 1;
  return view.members.slice(first, first + 2);
}

/** The child of `id` that is `target` or has it below. */
export function childTowards(view: View, id: number, target: number): GroupPeer | undefined {
  const own = placeOf(view, id);
  let place = placeOf(view, target);
  while (place > 0 && (place - 1) >> 1 !== own) place = (place - 1) >> 1;
  return place > 0 ? view.members[place] : undefined;
}

export function findPeer({ members, lingering }: View, id: number): GroupPeer | undefined {
  return members.find((peer) => peer.id === id) ?? lingering.find((peer) => peer.id === id);
}

export const writePeer = (w: Writer, { id, name, ip, port }: GroupPeer): Writer =>
  w.uint(id).string(name).string(ip).uint(port);

export const readPeer = (r: Reader): GroupPeer => ({ id: r.uint(), name: r.string(), ip: r.string(), port: r.uint() });

export function writeView<P extends GroupPeer>(w: Writer, view: View<P>, write: (peer: P) => void): Writer {
  return w.uint(view.number).list(view.members, write).list(view.lingering, write);
}

export function readView<P extends GroupPeer>(r: Reader, read: () => P): View<P> {
  return { number: r.uint(), members: r.list(read), lingering: r.list(read) };
}

const CHANGES = ["joined", "dropped", "gone"] as const;

export function writeChange(w: Writer, change: Change): Writer {
  w.u8(CHANGES.indexOf(change.is));
  return change.is === "joined" ? writePeer(w, change.peer) : w.uint(change.id).uint(change.number);
}

export function readChange(r: Reader): Change {
  const is = CHANGES[r.u8()];
  if (!is) throw new Malformed("unknown change to a group");
  return is === "joined" ? { is, peer: readPeer(r) } : { is, id: r.uint(), number: r.uint() };
}
