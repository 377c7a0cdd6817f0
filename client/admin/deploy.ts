// Sends bundled code to the cluster.
import { NO_BYTES, Writer } from "../../core/bytes.js";
import type { LoadedConfig } from "../../core/config/index.js";
import { writeTraits, writeTypeInfo } from "../../objects/directory/type-records.js";
import type { Bundle } from "../../objects/runner-messages.js";
import { Op } from "../../protocol/requests.js";
import type { Connection } from "../connection/connection.js";
import { withSession } from "./call.js";

const DEPLOY_TIMEOUT_MS = 60_000;

/** A migration that has not ended after `timeoutMs` is rolled back. */
export function deployPayload({ source, types }: Bundle, timeoutMs = DEPLOY_TIMEOUT_MS): Buffer {
  const writer = new Writer(source.length + 256);
  writer.list(types, (type) => writeTypeInfo(writer, type)).bytes(source);
  return writeTraits(writer, types).uint(Math.ceil(timeoutMs)).finish();
}

/** Gives the position from which all replicas run the new code. */
export function deploy(loaded: LoadedConfig, bundle: Bundle, timeoutMs?: number): Promise<number> {
  return withSession(loaded, "cluster", { timeoutMs }, (connection) => deployThrough(connection, bundle, timeoutMs));
}

export async function deployThrough(
  connection: Connection,
  bundle: Bundle,
  timeoutMs = DEPLOY_TIMEOUT_MS,
): Promise<number> {
  // The cluster's own deadline comes first, so that its verdict is heard.
  const wait = { timeoutMs: timeoutMs + Math.min(timeoutMs, 2000) };
  return Number(await connection.request(Op.deploy, NO_BYTES, deployPayload(bundle, timeoutMs), wait));
}
