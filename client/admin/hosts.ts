// Changes a running cluster's hosts, coterie or time, or injects a fault. The cluster changes first and its file
// second, and both steps can be repeated, so an interrupted change is finished by running it again.

import { setTimeout as sleep } from "node:timers/promises";
import type { HostConfig, Role } from "../../core/cluster.js";
import { splitHostSpec } from "../../core/config/hosts.js";
import { DEFAULT_PORT, findHost, type LoadedConfig, nextLocalHost, parseHostSpec } from "../../core/config/index.js";
import { badInput, IdpsError } from "../../core/errors.js";
import type { AdminRequest, ChangeState, NewHost } from "../../protocol/admin.js";
import type { Fault } from "../../protocol/faults.js";
import { dialWith } from "../transport/dial.js";
import { addHostToFile, removeHostFromFile } from "./config-file.js";
import { askOnce, KernelLink } from "./kernel-link.js";
import { CHECK_HOSTS, STATUS_TIMEOUT_MS, summarise, survey, type TimeoutOption } from "./status.js";

const CHANGE_TIMEOUT_MS = 30_000;
const POLL_MS = 25;

/** `spec` is "NAME=IP1,IP2", or only a name in a `--local` cluster. */
export async function addHost(
  loaded: LoadedConfig,
  spec: string,
  options: TimeoutOption & { readonly observer?: boolean | undefined } = {},
): Promise<{ host: HostConfig; loaded: LoadedConfig }> {
  const host = hostToAdd(loaded, spec, options.observer ? "observer" : "voter");
  const { id, name, addresses, role } = host;
  await change(loaded, { op: "add-host", host: { id, name, addresses, role } }, options);
  return { host, loaded: loaded.config.hosts.includes(host) ? loaded : addHostToFile(loaded, host) };
}

function hostToAdd({ config }: LoadedConfig, spec: string, role: Role): HostConfig {
  const given = spec.includes("=") ? splitHostSpec(spec, config.lans[0]?.port ?? DEFAULT_PORT) : undefined;
  const listed = config.hosts.find(({ name }) => name.normalize() === (given?.name ?? spec.normalize()));
  if (!listed) return { ...(given ? parseHostSpec(spec, config) : nextLocalHost(config, spec)), role };
  if (listed.role === role && (!given || placeOf(given) === placeOf(listed))) return listed;
  throw badInput(
    `${listed.name} is already listed, as ${listed.role} at ${placeOf(listed)}. Choose another name, or remove it first.`,
  );
}

const placeOf = ({ addresses }: Pick<NewHost, "addresses">): string =>
  addresses.map(({ ip, port }) => `${ip}:${port}`).join(",");

export async function removeHost(
  loaded: LoadedConfig,
  name: string,
  options: TimeoutOption = {},
): Promise<LoadedConfig> {
  const dial = dialWith(loaded, "cluster");
  const { config } = loaded;
  const listed = config.hosts.find((host) => host.name.normalize() === name.normalize());
  // To a kernel, an unknown host is removed already, so a misspelt name has to be caught here.
  const known = listed ? [listed] : (await survey(dial, config.hosts)).map(({ host }) => host);
  const target = findHost({ ...config, hosts: known.map((host) => ({ added: true, ...host })) }, name);
  // Afterwards would be too late: the cluster would have changed, and its file could not.
  const rule = config.locks.find(({ hosts }) => hosts.includes(target.id));
  if (rule) {
    const advice = "Take it out of that [[locks]] table on all hosts and clients, and restart the kernels first.";
    throw badInput(`${target.name} shares the quorum locks "${rule.match}". ${advice}`);
  }
  await change(loaded, { op: "remove-host", name: target.name }, options);
  return listed ? removeHostFromFile(loaded, target.name) : loaded;
}

/** With no quorums, the cluster goes back to majorities. */
export async function setCoterie(
  loaded: LoadedConfig,
  quorums: number[][] | undefined,
  options: TimeoutOption = {},
): Promise<void> {
  await change(loaded, { op: "coterie", quorums }, options);
}

/** Takes the log's time back to the hosts' clocks, if it is far ahead of them. False if it was not. */
export function resetTime(loaded: LoadedConfig, options: TimeoutOption = {}): Promise<boolean> {
  return change(loaded, { op: "reset-time" }, options);
}

/** False if there was nothing to do. */
async function change(loaded: LoadedConfig, request: AdminRequest, options: TimeoutOption): Promise<boolean> {
  const dial = dialWith(loaded, "cluster");
  const deadlineMs = performance.now() + (options.timeoutMs ?? CHANGE_TIMEOUT_MS);
  const patienceMs = (): number => Math.min(2 * STATUS_TIMEOUT_MS, Math.max(deadlineMs - performance.now(), 250));
  let asked = false;
  let mayHaveBegun = false;
  for (; performance.now() < deadlineMs; await sleep(POLL_MS)) {
    const { sequencer, hosts } = summarise(await survey(dial, loaded.config.hosts, patienceMs()));
    const host = hosts.find(({ name }) => name === sequencer);
    if (!host) continue;
    let link: KernelLink | undefined;
    try {
      link = await KernelLink.open(dial, host, patienceMs());
      asked = true;
      let state: ChangeState;
      do {
        state = (await link.ask(request, patienceMs())) as ChangeState;
        if (state === "done") return mayHaveBegun;
        mayHaveBegun ||= state === "under-way";
        await sleep(POLL_MS);
      } while (state === "under-way" && performance.now() < deadlineMs);
    } catch (error) {
      if (!(error instanceof IdpsError && error.code === "UNAVAILABLE")) throw error;
      mayHaveBegun ||= link !== undefined;
    } finally {
      link?.close();
    }
  }
  throw asked
    ? new IdpsError("TIMEOUT", `The change did not finish in time, and may yet take effect. ${CHECK_HOSTS}`, "unknown")
    : new IdpsError("UNAVAILABLE", `No sequencer could be reached, so nothing was changed. ${CHECK_HOSTS}`);
}

/** Resolves once the kernel has taken the fault, which may be before it shows. */
export async function injectFault(loaded: LoadedConfig, host: string, fault: Fault, timeoutMs = 5000): Promise<void> {
  const target = findHost(loaded.config, host);
  await askOnce(dialWith(loaded, "cluster"), target, { op: "fault", fault }, timeoutMs);
}
