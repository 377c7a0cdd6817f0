// The limits that clients and kernels both enforce.
export const KiB = 1024;
export const MiB = 1024 * KiB;

/** An encoded argument list or result. */
export const MAX_VALUE_BYTES = 4 * MiB;
export const MAX_DEPTH = 100;
/** An object's key or a lock's name, as UTF-8. */
export const MAX_KEY_BYTES = KiB;
export const MAX_STATE_BYTES = 64 * MiB;
/** One deployed bundle. */
export const MAX_CODE_BYTES = 4 * MiB;
/** One message between kernels, or between a client and a kernel: the largest value, a batch, and their wrapping. */
export const MAX_MESSAGE_BYTES = 6 * MiB;
/**
 * A slow pace for moving and handling data. Every wait before sending something again grows by the time that it takes
 * at this pace, or a large message would be sent again just because it is large, and again.
 */
export const SLOW_BYTES_A_MS = 4000;
export const MAX_HOSTS = 128;
/** Names in one request for a lock. */
export const MAX_LOCK_NAMES = 1000;
/** Names and objects that are held, waited for or claimed, in a cluster. */
export const MAX_LOCKED = 500_000;
export const MIN_LEASE_MS = 500;
export const MAX_LEASE_MS = 3_600_000;
/** Of one client. */
export const MAX_SUBSCRIPTIONS = 10_000;
