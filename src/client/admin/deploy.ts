import { NO_BYTES, Writer } from "../../core/bytes.js";
import type { LoadedConfig } from "../../core/config/index.js";
import { Op } from "../../kernel/ledger/commands.js";
import { writeTypeInfo } from "../../objects/directory/records.js";
import type { Bundle } from "../../objects/work.js";
import { Connection, credentialsFor } from "../connection.js";
import { nodePlatform } from "../platform.js";

export function deployPayload({ source, types }: Bundle): Buffer {
  const writer = new Writer(source.length + 256);
  return writer
    .list(types, (type) => writeTypeInfo(writer, type))
    .bytes(source)
    .finish();
}

/** Runs `work` in a session that was opened with the cluster key. */
export async function withClusterKey<T>(
  loaded: LoadedConfig,
  timeoutMs: number | undefined,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const connection = new Connection(loaded.config, nodePlatform(credentialsFor(loaded, "cluster")), { timeoutMs });
  await connection.opened(undefined);
  return work(connection).finally(() => connection.close());
}

/** Gives the position from which all replicas run the new code. */
export function deploy(loaded: LoadedConfig, bundle: Bundle, timeoutMs?: number): Promise<number> {
  return withClusterKey(loaded, timeoutMs, async (connection) =>
    Number(await connection.request(Op.deploy, NO_BYTES, deployPayload(bundle), {})),
  );
}
