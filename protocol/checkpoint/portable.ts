// Which of a checkpoint's records a restore takes from a backup. The others mean nothing in another cluster.
const OF_OBJECTS = ["directory", "code", "object", "call", "state", "locks", "time"];
const OF_FEATURES = ["topic", "event", "role", "alarm", "errand", "receipt"];
const KINDS = new Set([...OF_OBJECTS, ...OF_FEATURES]);

export const isPortable = (key: string): boolean => KINDS.has(key.split("/", 1)[0] as string);
