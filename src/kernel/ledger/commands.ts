/** The kernel's own commands in the log. Those about objects follow, from 32. */
export const Command = {
  openSession: 1,
  requests: 2,
  closeSession: 3,
  expireSession: 4,
  away: 5,
  present: 6,
  checkpoint: 7,
  vouch: 8,
  /** Does nothing but get delivered. */
  pulse: 9,
  /** As the request of that name, but from a gateway. */
  remind: 10,
} as const;

/** What a client can ask for through its session. Each is done exactly once, and has one result. */
export const Op = {
  call: 1,
  /** Asks again for the result of an earlier request. It has no number of its own. */
  remind: 2,
  /** Its result is its position, so it shows that all before it is delivered. */
  barrier: 3,
  deploy: 16,
  restoreBegin: 17,
  restoreRecords: 18,
  restoreEnd: 19,
} as const;

export const needsClusterKey = (op: number): boolean => op >= Op.deploy;

/** How far a session's newest request may be ahead of its oldest unacknowledged one. */
export const SESSION_WINDOW = 1 << 18;
