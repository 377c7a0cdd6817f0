// Takes a backup: a state that a quorum vouches for, with every call that was acknowledged before it began.
import { setTimeout as sleep } from "node:timers/promises";
import { NO_BYTES, Reader } from "../../core/bytes.js";
import type { LoadedConfig } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import type { Image } from "../../protocol/checkpoint/image.js";
import { ImageAssembly } from "../../protocol/checkpoint/pages.js";
import { Op } from "../../protocol/requests.js";
import { dialWith } from "../transport/tls.js";
import { checkDestination, writeBackup } from "./backup-file.js";
import { withSession } from "./call.js";
import { KernelLink } from "./kernel-link.js";
import { CHECK_HOSTS, summarise, survey } from "./status.js";

const STEP_TIMEOUT_MS = 30_000;
const POLL_MS = 25;

export interface BackupOptions {
  /** Replace the file if it exists. */
  readonly force?: boolean | undefined;
  /** For each step, so that a large state needs no larger value. */
  readonly timeoutMs?: number | undefined;
}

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
