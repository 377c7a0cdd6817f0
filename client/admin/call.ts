// Runs one command, such as `idps call`, in a session of its own.
import { findHost, type KeyKind, type LoadedConfig } from "../../core/config/index.js";
import { callBody, objectAddress } from "../../objects/call-format.js";
import { Op } from "../../protocol/requests.js";
import { Connection, type ConnectionOptions } from "../connection/connection.js";
import { nodePlatform } from "../connection/platform.js";
import { credentialsFor } from "../transport/dial.js";

interface OneCall {
  readonly type: string;
  readonly key: string;
  readonly method: string;
  readonly args: readonly unknown[];
  readonly host?: string | undefined;
  readonly timeoutMs?: number | undefined;
}

export async function withSession<T>(
  loaded: LoadedConfig,
  key: KeyKind,
  options: ConnectionOptions,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const connection = new Connection(loaded.config, nodePlatform(credentialsFor(loaded, key)), options);
  await connection.opened();
  return work(connection).finally(() => connection.close());
}

/** It uses no stub, which would answer names like "toString" by itself. */
export async function callOnce(loaded: LoadedConfig, call: OneCall): Promise<unknown> {
  const [address, body] = [objectAddress(call.type, call.key), callBody(call.method, call.args)];
  const preferred = call.host === undefined ? undefined : findHost(loaded.config, call.host);
  const options = { preferred, timeoutMs: call.timeoutMs };
  return withSession(loaded, "client", options, (connection) => connection.request(Op.call, address, body));
}
