// A cluster's folder: cluster.toml and the keys beside it.
export { addHostToFile, removeHostFromFile } from "./edit.js";
export { DEFAULT_PORT, isLocal, MAX_LOCAL_HOSTS, nextLocalHost, parseHostSpec } from "./hosts.js";
export { type InitOptions, initCluster, newHostMarker } from "./init.js";
export { hasKey, type KeyKind, keyPath, latestKeys, readKey } from "./keys.js";
export { dataDir, findHost, type LoadedConfig, loadConfig } from "./load.js";
export { type FileConfig, noticesProblem } from "./rules.js";
export { shellWord } from "./wording.js";
