// The HTTP token, which is derived from a key, and the console's link that carries it.
import { createHmac } from "node:crypto";
import type { HostInfo } from "../core/cluster.js";
import { httpOrigin } from "../core/config/http.js";
import { hasKey, type KeyKind, type LoadedConfig, readKey } from "../core/config/index.js";

/** Derived one way, so every cluster has one without another file, and a token that leaks gives away no key. */
export function tokenOf(loaded: LoadedConfig, kind: KeyKind): string {
  return tokenFrom(readKey(loaded, kind), loaded.config.id);
}

export function tokenFrom(key: Buffer, clusterId: string): string {
  return createHmac("sha256", key).update(`idps http token ${clusterId}`).digest("hex");
}

/** The token is in the fragment, which a browser sends to nobody. It has the rights of the best key at hand. */
export function consoleLink(loaded: LoadedConfig, host: HostInfo): string {
  return `${httpOrigin(loaded.config, host)}/#token=${tokenOf(loaded, hasKey(loaded, "cluster") ? "cluster" : "client")}`;
}
