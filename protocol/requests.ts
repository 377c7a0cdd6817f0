// The requests that a client can make, and the messages it gets unasked. Each request runs once, and has one result.

export const Op = {
  call: 1,
  /** Asks again for the result of an earlier request. It has no number of its own. */
  remind: 2,
  /** Its result is its position, so it shows that all before it is delivered. */
  barrier: 3,
  /** topic, value. Gives the event's position. */
  publish: 4,
  /** topic. Gives the positions of its last dropped event and its newest. */
  topic: 5,
  /** As an object's offer. */
  offer: 6,
  /** A job's id, and its result. */
  jobResult: 7,
  /** A type or "", and the id to go on after. Gives a page of objects, and that id for the next page or 0. */
  list: 8,
  /** Internal.inspect or Internal.delete, and an address. */
  manage: 9,
  /** An idempotency key, then as `call`. It runs once for that key, whichever sessions ask. */
  callKeyed: 15,
  deploy: 16,
  restoreBegin: 17,
  restoreRecords: 18,
  restoreEnd: 19,
  /** heard. Shows that the session lives, and has the notices after that number sent again. */
  renew: 32,
  // These start with their owner's number, its attempt, and for its first request its kind, lease and label.
  /** ask, mode, type, whether it may wait, keys. Gives [token, abandoned], false if busy, or nothing if it waits. */
  acquire: 33,
  /** mode, keys */
  claim: 34,
  /** Takes back the owner's requests for locks that still wait. Each then has the outcome false. */
  withdraw: 35,
  /** As `call`, within a transaction. */
  callWithin: 36,
  /** An Ending. */
  end: 37,
  /** A group, and a member's name and address. Its first view follows as a notice. */
  joinGroup: 48,
  /** A view's number, and the member to drop or 0. */
  accuseMember: 49,
} as const;

export const needsClusterKey = (op: number): boolean => op >= Op.deploy && op < Op.renew;

/** What a request says of its owner. Only the first says what it is. */
export const Opening = { none: 0, lock: 1, transaction: 2 } as const;

/** The first byte of what the log tells a client unasked. */
export const Notice = {
  /** ask, then the result of that request for a lock */
  outcome: 1,
  /** The server's number as an owner, the job's id, its event ID, its caller, its attempt, and a call's body */
  job: 2,
  /** The server's number, the job's id */
  recall: 3,
  /** A new member's number as an owner, and the view that it is last in */
  groupView: 16,
  /** A member's number as an owner, and a change to its view */
  groupChange: 17,
} as const;

/** How far a session's newest request may be ahead of its oldest unacknowledged one. */
export const SESSION_WINDOW = 1 << 18;
