// The commands that kernels put in the log about sessions, hosts and checkpoints. Those about objects follow, from 32.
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
  /** Puts the hosts that are present on the ring. */
  ringView: 11,
  /** epoch */
  ringReady: 12,
  /** The highest ring token at the host, and a number of its own. Its delivery shows that host that it is in touch. */
  ringPulse: 13,
} as const;
