import type { HostInfo } from "../core/cluster.js";
import { httpOrigin } from "../core/config/http.js";
import { hasKey, type LoadedConfig } from "../core/config/index.js";
import { tokenOf } from "./token.js";

/** The token is in the fragment, which a browser sends to nobody. It has the rights of the best key at hand. */
export function consoleLink(loaded: LoadedConfig, host: HostInfo): string {
  return `${httpOrigin(loaded.config, host)}/#token=${tokenOf(loaded, hasKey(loaded, "cluster") ? "cluster" : "client")}`;
}
