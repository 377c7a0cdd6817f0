// Writes a new cluster's file and keys: all of them, or none.
import { randomBytes } from "node:crypto";
import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { type Durability, type HostConfig, LAN_NAMES, type Mode, type TIMINGS } from "../../core/cluster.js";
import {
  DEFAULT_PORT,
  LOCAL_PORT_SPAN,
  localAddresses,
  MAX_LOCAL_HOSTS,
  splitHostSpec,
} from "../../core/config/hosts.js";
import { keyPath, newKeyText } from "../../core/config/keys.js";
import { CONFIG_FILE, checkText, type LoadedConfig, newHostMarker } from "../../core/config/load.js";
import { MAX_PORT } from "../../core/config/rules.js";
import { renderCluster } from "../../core/config/template.js";
import { badInput, IdpsError } from "../../core/errors.js";
import { printable, quote, systemReason } from "../../core/text.js";

export interface InitOptions {
  readonly dir: string;
  /** Default: cluster.toml. */
  readonly fileName?: string | undefined;
  /** Hosts h1, h2, … on loopback. Give this or `hosts`. */
  readonly local?: number | undefined;
  /** Each as "NAME=IP1[:PORT],IP2[:PORT]". */
  readonly hosts?: readonly string[] | undefined;
  /** Which of those hosts do not vote. */
  readonly observers?: readonly string[] | undefined;
  readonly port?: number | undefined;
  readonly mode?: Mode | undefined;
  readonly durability?: Durability | undefined;
  readonly timing?: keyof typeof TIMINGS | undefined;
  readonly mtu?: number | undefined;
}

export function initCluster(options: InitOptions): LoadedConfig {
  const isLocal = options.local !== undefined;
  const port = options.port ?? DEFAULT_PORT;
  const highest = MAX_PORT + 1 - LOCAL_PORT_SPAN;
  if (!Number.isInteger(port) || port < 1 || port > highest) {
    throw badInput(`--port must be a whole number from 1 to ${highest}, to leave room for the ports after it.`);
  }
  const hosts = foundingHosts(options, port);
  const text = renderCluster({
    id: randomBytes(8).toString("hex"),
    mode: options.mode ?? (isLocal ? "unicast" : "broadcast"),
    durability: options.durability ?? "disk",
    timing: options.timing ?? "fast",
    mtu: options.mtu ?? (isLocal ? 65535 : 1500),
    lans: LAN_NAMES.slice(0, hosts[0]?.addresses.length).map((_, lan) => ({
      port: port + lan,
      group: `239.255.74.${lan + 1}`,
    })),
    hosts,
  });
  const dir = resolve(options.dir);
  const path = join(dir, options.fileName ?? CONFIG_FILE);
  const result = checkText(text, path);
  if ("problem" in result) throw badInput(result.problem.message);

  // The file goes last: whoever finds it also finds the keys.
  createAll(dir, [
    { path: keyPath({ dir }, "cluster"), text: newKeyText(), mode: 0o600 },
    { path: keyPath({ dir }, "client"), text: newKeyText(), mode: 0o600 },
    { path, text, mode: 0o644 },
  ]);
  markNew(dir, hosts);
  return { config: result.config, path, dir };
}

function markNew(dir: string, hosts: readonly HostConfig[]): void {
  try {
    mkdirSync(join(dir, "data"), { recursive: true, mode: 0o700 });
    for (const { name } of hosts) writeFileSync(newHostMarker({ dir }, name), "");
  } catch {
    // Without the markers the first start needs every voter, and that is all.
  }
}

function foundingHosts({ local, hosts: specs = [], observers = [] }: InitOptions, port: number): HostConfig[] {
  if ((local === undefined) === (specs.length === 0)) {
    throw badInput("give either --local N, for hosts on this machine, or one --host NAME=IP1,IP2 for each real host.");
  }
  if (local !== undefined && !(Number.isInteger(local) && local >= 1 && local <= MAX_LOCAL_HOSTS)) {
    throw badInput(`--local must be a whole number from 1 to ${MAX_LOCAL_HOSTS}.`);
  }
  const hosts =
    local === undefined
      ? specs.map((spec) => splitHostSpec(spec, port))
      : Array.from({ length: local }, (_, slot) => ({
          name: `h${slot + 1}`,
          addresses: localAddresses(port, slot, LAN_NAMES.length),
        }));
  const observerNames = observers.map((name) => name.normalize());
  const stranger = observerNames.find((name) => !hosts.some((host) => host.name === name));
  if (stranger !== undefined) {
    const names = printable(hosts.map((host) => host.name).join(", "));
    throw badInput(`--observer ${quote(stranger)} names no host. The hosts are ${names}.`);
  }
  return hosts.map((host, index) => ({
    id: index + 1,
    ...host,
    role: observerNames.includes(host.name) ? "observer" : "voter",
    added: false,
  }));
}

function createAll(dir: string, files: readonly { path: string; text: string; mode: number }[]): void {
  const created: string[] = [];
  try {
    const data = join(dir, "data");
    const hasData = existsSync(data) && readdirSync(data).length > 0;
    const existing = files.findLast((file) => existsSync(file.path))?.path ?? (hasData ? data : undefined);
    if (existing) {
      throw badInput(`${printable(existing)} already exists, and a cluster is never overwritten. Use another --dir.`);
    }
    mkdirSync(dir, { recursive: true });
    for (const { path, text, mode } of files) {
      // "wx" also stops the loser of two inits that run at once.
      const fd = openSync(path, "wx", mode);
      created.push(path);
      try {
        writeFileSync(fd, text);
        fsyncSync(fd);
      } finally {
        closeSync(fd);
      }
    }
  } catch (error) {
    for (const path of created) rmSync(path, { force: true });
    if (error instanceof IdpsError) throw error;
    throw new IdpsError("IO", `cannot write to ${printable(dir)}: ${systemReason(error)}. Use another --dir.`);
  }
}
