import { findHost, type LoadedConfig } from "../../core/config/index.js";
import { callBody, objectAddress } from "../../objects/result.js";
import { Op } from "../../protocol/requests.js";
import { Connection } from "../connection/connection.js";
import { nodePlatform } from "../connection/platform.js";
import { credentialsFor } from "../transport/tls.js";

export interface OneCall {
  readonly type: string;
  readonly key: string;
  readonly method: string;
  readonly args: readonly unknown[];
  readonly host?: string | undefined;
  readonly timeoutMs?: number | undefined;
}

/** Makes one call in a session of its own. It uses no stub, which would answer names like "toString" by itself. */
export async function callOnce(loaded: LoadedConfig, call: OneCall): Promise<unknown> {
  const [address, body] = [objectAddress(call.type, call.key), callBody(call.method, call.args)];
  const preferred = call.host === undefined ? undefined : findHost(loaded.config, call.host);
  const connection = new Connection(loaded.config, nodePlatform(credentialsFor(loaded, "client")), {
    preferred,
    timeoutMs: call.timeoutMs,
  });
  await connection.opened(undefined);
  return connection.request(Op.call, address, body, {}).finally(() => connection.close());
}
