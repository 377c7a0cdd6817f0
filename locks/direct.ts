// What quorum and ring locks share. Neither uses the log: a client talks straight to the hosts concerned. Those
// messages may be lost, but never repeated or reordered, and a client says its state again now and then.
import { type Reader, Writer } from "../core/bytes.js";

/** The share of a lease that a client does not count on: room for a late timer, and for a holder to stop. */
export const LEASE_MARGIN = 0.2;
export const RENEWALS_A_LEASE = 8;
/** At one host, for each strategy. */
export const MAX_DIRECT_REQUESTS = 100_000;

/** The first byte of a message. All but the first two go on with the client's number for its request. */
export const Direct = {
  hello: 0,
  status: 1,
  // The paper's five.
  inquiry: 2,
  permission: 3,
  release: 4,
  cancel: 5,
  dispose: 6,
  // What loss, leases, tokens and tries add.
  reminder: 7,
  confirm: 8,
  confirmed: 9,
  refusal: 10,
  // The ring's. A reply-back repeats what the client knows of its place, and also renews.
  request: 16,
  reply: 17,
  replyBack: 18,
  ringRelease: 19,
  released: 20,
} as const;

export const directMessage = (kind: number, request: number): Writer => new Writer(64).u8(kind).uint(request);

/** What a host says of itself. */
export interface Status {
  /** It gives permissions. */
  readonly isController: boolean;
  readonly clock: number;
  /** Of the ring that it serves in, or 0 in block mode. */
  readonly epoch: number;
  readonly ring: readonly number[];
}

export function writeStatus({ isController, clock, epoch, ring }: Status): Buffer {
  const w = new Writer().u8(Direct.status).bool(isController).uint(clock).uint(epoch);
  return w.list(ring, (id) => w.uint(id)).finish();
}

export const readStatus = (r: Reader): Status => ({
  isController: r.bool(),
  clock: r.uint(),
  epoch: r.uint(),
  ring: r.list(() => r.uint()),
});

/** What a requester needs of its client. */
export interface RequesterEnv {
  readonly leaseMs: number;
  nowMs(): number;
  send(host: number, message: Writer): void;
}

/** One request for a lock, on the client's side. */
export interface Requester {
  /** Among its client's requests. */
  readonly number: number;
  state: "waiting" | "held" | "busy" | "overloaded" | "lost" | "releasing" | "released";
  readonly token: number;
  readonly abandoned: boolean;
  /** While it is held: until when the hosts surely keep it. */
  validUntilMs: number;
  /** Those whose silence would matter. */
  readonly hosts: readonly number[];
  /** The hosts that answer, or what they say of themselves, have changed. It also starts the request. */
  reconsider(): void;
  /** Says its state again: to renew the lease, or because a message may have been lost. */
  refresh(): void;
  receive(host: number, kind: number, r: Reader): void;
  release(ending: number): void;
}

/** The hosts have confirmed what was sent at `sentMs`. A waiter becomes the holder only with a margin of lease left. */
export function extendLease(lock: Requester, env: RequesterEnv, sentMs: number): void {
  const untilMs = sentMs + env.leaseMs * (1 - LEASE_MARGIN);
  if (lock.state === "held") lock.validUntilMs = Math.max(lock.validUntilMs, untilMs);
  else if (untilMs - env.nowMs() >= env.leaseMs * LEASE_MARGIN) [lock.state, lock.validUntilMs] = ["held", untilMs];
}

/** What a controller or a manager needs of its kernel. */
export interface HostEnv {
  readonly leaseMs: number;
  /** It does not count this host's own stalls, so a lease only ever lasts longer here than at its holder. */
  nowMs(): number;
  send(client: number, message: Writer): void;
}

/** A lock as one host has it, for people to look at. */
export interface DirectUse {
  readonly name: string;
  readonly client: number;
  readonly request: number;
  /** The lowest is served first. It is the same at every host. */
  readonly place: number;
  /** 0 for one that waits. */
  readonly token: number;
}

/** Keeps a table of names from growing for ever, by forgetting the oldest. */
export function remember<T>(table: Map<string, T>, name: string, value: T): void {
  table.delete(name);
  table.set(name, value);
  if (table.size > 1.1 * MAX_DIRECT_REQUESTS)
    for (const old of [...table.keys()].slice(0, -MAX_DIRECT_REQUESTS)) table.delete(old);
}
