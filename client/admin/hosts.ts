import { setTimeout as sleep } from "node:timers/promises";
import type { HostConfig, Role } from "../../core/cluster.js";
import { splitHostSpec } from "../../core/config/hosts.js";
import {
  addHostToFile,
  DEFAULT_PORT,
  findHost,
  type LoadedConfig,
  nextLocalHost,
  parseHostSpec,
  removeHostFromFile,
} from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import type { AdminRequest, ChangeState, NewHost } from "../../protocol/admin.js";
import type { Dial } from "../transport/pipe.js";
import { credentialsFor, tlsDial } from "../transport/tls.js";
import { KernelLink } from "./kernel-link.js";
import { STATUS_TIMEOUT_MS, summarise, survey } from "./status.js";

const CHANGE_TIMEOUT_MS = 30_000;
const POLL_MS = 25;

export interface ChangeOptions {
  readonly timeoutMs?: number | undefined;
}

// The cluster changes first and the file second, and both steps can be repeated, so an interrupted change is finished
// by running it again.

/** `spec` is "NAME=IP1,IP2", or only a name in a `--local` cluster. */
export async function addHost(
  loaded: LoadedConfig,
  spec: string,
  options: ChangeOptions & { readonly observer?: boolean | undefined } = {},
): Promise<{ host: HostConfig; loaded: LoadedConfig }> {
  const host = hostToAdd(loaded, spec, options.observer ? "observer" : "voter");
  const { id, name, addresses, role } = host;
  const dial = tlsDial(credentialsFor(loaded, "cluster"));
  await change(dial, loaded, { op: "add-host", host: { id, name, addresses, role } }, options);
  return { host, loaded: loaded.config.hosts.includes(host) ? loaded : addHostToFile(loaded, host) };
}

function hostToAdd({ config }: LoadedConfig, spec: string, role: Role): HostConfig {
  const given = spec.includes("=") ? splitHostSpec(spec, config.lans[0]?.port ?? DEFAULT_PORT) : undefined;
  const listed = config.hosts.find(({ name }) => name.normalize() === (given?.name ?? spec.normalize()));
  if (!listed) return { ...(given ? parseHostSpec(spec, config) : nextLocalHost(config, spec)), role };
  if (listed.role === role && (!given || placeOf(given) === placeOf(listed))) return listed;
  throw new IdpsError(
    "BAD_INPUT",
    `${listed.name} is already listed, as ${listed.role} at ${placeOf(listed)}. Choose another name, or remove it first.`,
  );
}

const placeOf = ({ addresses }: Pick<NewHost, "addresses">): string =>
  addresses.map(({ ip, port }) => `${ip}:${port}`).join(",");

export async function removeHost(
  loaded: LoadedConfig,
  name: string,
  options: ChangeOptions = {},
): Promise<LoadedConfig> {
  const dial = tlsDial(credentialsFor(loaded, "cluster"));
  const { config } = loaded;
  const listed = config.hosts.find((host) => host.name.normalize() === name.normalize());
  // To a kernel, removing a stranger is done already, so a slip in the name has to be caught here.
  const known = listed ? [listed] : (await survey(dial, config.hosts, STATUS_TIMEOUT_MS)).map(({ host }) => host);
  const target = findHost({ ...config, hosts: known.map((host) => ({ added: true, ...host })) }, name);
  // Afterwards would be too late: the cluster would have changed, and its file could not.
  const rule = config.locks.find(({ hosts }) => hosts.includes(target.id));
  if (rule) {
    const advice = "Take it out of that [[locks]] table on all hosts and clients, and restart the kernels first.";
    throw new IdpsError("BAD_INPUT", `${target.name} shares the quorum locks "${rule.match}". ${advice}`);
  }
  await change(dial, loaded, { op: "remove-host", name: target.name }, options);
  return listed ? removeHostFromFile(loaded, target.name) : loaded;
}

/** With no quorums, the cluster goes back to majorities. */
export async function setCoterie(
  loaded: LoadedConfig,
  quorums: number[][] | undefined,
  options: ChangeOptions = {},
): Promise<void> {
  await change(tlsDial(credentialsFor(loaded, "cluster")), loaded, { op: "coterie", quorums }, options);
}

/** Takes the log's time back to the hosts' clocks, if it is far ahead of them. False if it was not. */
export function resetTime(loaded: LoadedConfig, options: ChangeOptions = {}): Promise<boolean> {
  return change(tlsDial(credentialsFor(loaded, "cluster")), loaded, { op: "reset-time" }, options);
}

/** False if there was nothing to do. */
async function change(
  dial: Dial,
  loaded: LoadedConfig,
  request: AdminRequest,
  options: ChangeOptions,
): Promise<boolean> {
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
  const advice = 'Check the hosts with "idps status", then run this again.';
  throw asked
    ? new IdpsError("TIMEOUT", `The change did not finish in time, and may yet take effect. ${advice}`, "unknown")
    : new IdpsError("UNAVAILABLE", `No sequencer could be reached, so nothing was changed. ${advice}`);
}
