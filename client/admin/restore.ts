// Loads a backup into a running cluster with nothing deployed. All of it appears at one position, or none.
import { randomBytes } from "node:crypto";
import { NO_BYTES, Writer } from "../../core/bytes.js";
import type { LoadedConfig } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import type { Image } from "../../protocol/checkpoint/image.js";
import { isPortable } from "../../protocol/checkpoint/portable.js";
import { Op } from "../../protocol/requests.js";
import { readBackup } from "./backup-file.js";
import { withSession } from "./call.js";
import { CHECK_HOSTS } from "./status.js";

const PIECE_BYTES = MiB;

export interface Restored {
  readonly types: readonly string[];
  readonly objects: number;
}

export async function restore(loaded: LoadedConfig, path: string, timeoutMs?: number): Promise<Restored> {
  const image = readBackup(path);
  const token = new Writer().uint(randomBytes(6).readUIntLE(0, 6)).finish();
  return withSession(loaded, "cluster", { timeoutMs }, async (connection) => {
    try {
      await connection.request(Op.restoreBegin, token, NO_BYTES);
      for (const piece of pieces(image)) await connection.request(Op.restoreRecords, token, piece);
    } catch (error) {
      if (!(error instanceof IdpsError) || error.outcome !== "unknown") throw error;
      throw new IdpsError(error.code, `The cluster stopped answering, and nothing was restored. ${CHECK_HOSTS}`);
    }
    return await connection.request(Op.restoreEnd, token, NO_BYTES);
  });
}

function* pieces(image: Image): Generator<Buffer> {
  let writer = new Writer();
  for (const [key, value] of image.records) {
    if (!isPortable(key)) continue;
    if (writer.length > 0 && writer.length + value.length > PIECE_BYTES) {
      yield writer.finish();
      writer = new Writer();
    }
    writer.string(key).bytes(value);
  }
  yield writer.finish();
}
