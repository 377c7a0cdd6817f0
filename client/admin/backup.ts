// Takes a backup of a running cluster, and restores one.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { NO_BYTES, Reader, Writer } from "../../core/bytes.js";
import type { LoadedConfig } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { type Image, ImageAssembly } from "../../protocol/checkpoint/image.js";
import { isPortable } from "../../protocol/checkpoint/portable.js";
import { Op } from "../../protocol/requests.js";
import { dialWith } from "../transport/dial.js";
import { checkDestination, readBackup, writeBackup } from "./backup-file.js";
import { withSession } from "./call.js";
import { KernelLink } from "./kernel-link.js";
import { CHECK_HOSTS, summarise, survey } from "./status.js";

const STEP_TIMEOUT_MS = 30_000;
const POLL_MS = 25;
const PIECE_BYTES = MiB;

interface BackupOptions {
  readonly force?: boolean | undefined;
  /** For each step, so that a large state needs no larger value. */
  readonly timeoutMs?: number | undefined;
}

/** Writes a state that a quorum vouches for, with every call that was acknowledged before this began. */
export async function backup(
  loaded: LoadedConfig,
  path: string,
  { force = false, timeoutMs }: BackupOptions = {},
): Promise<{ position: number; bytes: number }> {
  checkDestination(path, force);
  const barrier = await withSession(loaded, "cluster", { timeoutMs }, (connection) =>
    connection.request(Op.barrier, NO_BYTES, NO_BYTES),
  );
  const image = await fetchFromAnyHost(loaded, Number(barrier), timeoutMs ?? STEP_TIMEOUT_MS);
  return { position: image.position, bytes: writeBackup(path, image, force) };
}

async function fetchFromAnyHost(loaded: LoadedConfig, position: number, timeoutMs: number): Promise<Image> {
  const dial = dialWith(loaded, "cluster");
  const { hosts } = summarise(await survey(dial, loaded.config.hosts));
  const problems: string[] = [];
  // Those that did not answer come last rather than never: they may only have been slow.
  for (const host of hosts.toSorted((a, b) => (b.position ?? -1) - (a.position ?? -1))) {
    try {
      const link = await KernelLink.open(dial, host, timeoutMs);
      return await fetchImage(link, position, timeoutMs).finally(() => link.close());
    } catch (error) {
      if (!(error instanceof IdpsError)) throw error;
      problems.push(error.message);
    }
  }
  throw new IdpsError("UNAVAILABLE", `No backup was written. ${problems.join(" ")} ${CHECK_HOSTS}`);
}

async function fetchImage(link: KernelLink, least: number, timeoutMs: number): Promise<Image> {
  const deadlineMs = performance.now() + timeoutMs;
  const assembly = new ImageAssembly();
  const { name } = link.host;
  for (;;) {
    const first = assembly.next;
    const position = first === 0 ? least : assembly.image.position;
    const page = await link.ask({ op: "backup-page", position, first }, timeoutMs);
    if (page instanceof Uint8Array) {
      const outcome = assembly.take(new Reader(Buffer.from(page.buffer, page.byteOffset, page.length)));
      if (outcome === "whole") return assembly.image;
      if (outcome !== "more") throw new IdpsError("BAD_DATA", `${name} sent a state that no quorum vouched for.`);
    } else if (performance.now() < deadlineMs) await sleep(POLL_MS);
    else throw new IdpsError("TIMEOUT", `${name} had no checkpoint that a quorum vouched for in time.`);
  }
}

interface Restored {
  readonly types: readonly string[];
  readonly objects: number;
}

/** The cluster must have nothing deployed. All of it appears at one position, or none. */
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
    return connection.request(Op.restoreEnd, token, NO_BYTES);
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
