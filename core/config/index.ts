// A cluster's folder: cluster.toml and the keys beside it.
export { DEFAULT_PORT, isLocal, MAX_LOCAL_HOSTS, nextLocalHost, parseHostSpec } from "./hosts.js";
export { hasKey, type KeyKind, keyPath, latestKeys, readKey } from "./keys.js";
export { dataDir, findHost, type LoadedConfig, loadConfig, newHostMarker } from "./load.js";
export { type FileConfig, noticesProblem } from "./rules.js";
