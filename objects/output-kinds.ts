// The kinds of output that a call produces: requests, effects and its reply. Replicas vote on each output.
/** The first byte of an output. */
export const OutputKind = {
  request: 0,
  reply: 1,
  /** A run of effects. They need no answer, so the object goes on at once. */
  effects: 2,
  /** The service's name, a time-out, and a call's body. */
  service: 3,
  /** The capability, a time-out, and the job. */
  offer: 4,
} as const;

export const awaitsAnswer = (output: Buffer): boolean =>
  output[0] === OutputKind.request || (output[0] ?? 0) >= OutputKind.service;

/** What a call does to the world beyond its object. Each is this byte and its fields. */
export const Effect = {
  /** An address and a call's body, as one byte string. */
  send: 1,
  /** topic, value */
  publish: 2,
  /** key, method, the method that bids */
  register: 3,
  /** key */
  unregister: 4,
  /** id, delay, body */
  after: 5,
  /** id, pattern, zone, body */
  cron: 6,
  /** id */
  cancel: 7,
  requestDeletion: 8,
  deleted: 9,
} as const;

/** The first character of the key of a subscription, capability or timer that is attached to an object. */
export const Attachment = { topic: "t", capability: "c", timer: "a" } as const;

export const SERVICE_TIMEOUT_MS = 30_000;
/** Shorter than a client's wait, so that the caller of an object that offers hears why it failed. */
export const OFFER_TIMEOUT_MS = 5000;
