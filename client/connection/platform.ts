// The clock, timers and sockets that a client runs on: Node's, or the simulator's.
import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { HostInfo } from "../../core/cluster.js";
import { followFile } from "../../core/config/files.js";
import { keyPath, readKeys } from "../../core/config/keys.js";
import { loadConfig } from "../../core/config/load.js";
import { elapsedMs } from "../../core/elapsed.js";
import type { PeerNetwork } from "../group/peer-network.js";
import { type Credentials, type Dial, tlsDial } from "../transport/dial.js";

export interface PlatformTimer {
  /** Starts its wait anew. */
  refresh(): void;
  cancel(): void;
}

interface FileEvents {
  relist(hosts: readonly HostInfo[]): void;
  onNewKeys(): void;
}

export interface Platform {
  readonly dial: Dial;
  /** Tells people whose locks these are. */
  readonly label: string;
  /** A monotonic clock that runs on while the machine sleeps, as the hosts' leases do. */
  nowMs(): number;
  /** A whole number that no other client is likely to draw. */
  token(): number;
  after(delayMs: number, run: () => void): PlatformTimer;
  /** After the input and output that is due. */
  soon(run: () => void): void;
  /** For groups. */
  peers(): Promise<PeerNetwork>;
  /** Tells of changes to the cluster's file and to the key's. Gives the way to stop. */
  followFiles?(events: FileEvents): () => void;
  /** The client has something new to do. */
  onWork?(): void;
}

/** Node runs a longer timer at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

function after(delayMs: number, run: () => void): PlatformTimer {
  let timer: NodeJS.Timeout;
  const wait = (leftMs: number): void => {
    const next = leftMs > LONGEST_TIMER_MS ? () => wait(leftMs - LONGEST_TIMER_MS) : run;
    timer = setTimeout(next, Math.min(leftMs, LONGEST_TIMER_MS));
  };
  wait(delayMs);
  return { refresh: () => void timer.refresh(), cancel: () => clearTimeout(timer) };
}

function followFiles({ kind, loaded }: Credentials, events: FileEvents): () => void {
  if (!loaded) return () => {};
  let keys = JSON.stringify(readKeys(loaded, kind));
  const stops = [
    followFile(loaded.path, () => {
      const { id, hosts } = loadConfig(loaded.path).config;
      if (id === loaded.config.id) events.relist(hosts);
    }),
    followFile(keyPath(loaded, kind), () => {
      const before = keys;
      keys = JSON.stringify(readKeys(loaded, kind));
      if (keys !== before) events.onNewKeys();
    }),
  ];
  return () => {
    for (const stop of stops) stop();
  };
}

export function nodePlatform(credentials: Credentials): Platform {
  return {
    dial: tlsDial(credentials),
    label: `${process.pid}@${hostname()}`,
    nowMs: elapsedMs,
    token: () => randomBytes(6).readUIntLE(0, 6),
    after,
    followFiles: (events) => followFiles(credentials, events),
    soon: (run) => void setImmediate(run),
    peers: async () => (await import("../group/peer-network.js")).tlsPeers(credentials),
  };
}
