// Has all hosts probe each other, and gathers their reports. It judges nothing.
import { randomBytes } from "node:crypto";
import { type Dial, tlsDial } from "../../client/transport/dial.js";
import type { Address, ClusterConfig, HostInfo } from "../../core/cluster.js";
import { hasKey, type KeyKind, type LoadedConfig, latestKeys, readKey } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { inspectMachine, isHere } from "../../kernel/shell/doctor/machine.js";
import { EXAM_ID_BYTES } from "../../lan/health/prober.js";
import {
  DOCTOR_VERSION,
  type DoctorReport,
  DoctorStep,
  keyPrint,
  type MachineFacts,
  PAGE_BYTES,
} from "../../protocol/doctor.js";
import { DoctorLink } from "./doctor-link.js";

/** Probing the largest cluster takes most of this. */
const PROBE_MS = 60_000;
const COLLECT_MS = 30_000;

export interface HostResult {
  readonly host: HostInfo;
  /** For each LAN, why the host was not reached on it. */
  errors: (IdpsError | undefined)[];
  report?: DoctorReport;
  clock?: DoctorLink["clock"];
  /** From the report; or seen from here, for a host of this machine that does not answer. */
  machine?: MachineFacts;
}

export interface Examination {
  readonly config: ClusterConfig;
  /** Of the keys that this machine has. */
  readonly keyPrints: Partial<Record<KeyKind, string>>;
  readonly results: readonly HostResult[];
}

function asFailure(error: unknown): IdpsError {
  if (error instanceof IdpsError) return error;
  throw error;
}

export async function examine(loaded: LoadedConfig, timeoutMs: number): Promise<Examination> {
  const exam = randomBytes(EXAM_ID_BYTES);
  const present = (["client", "cluster"] as const).filter((kind) => hasKey(loaded, kind));
  const kinds: KeyKind[] = present.length > 0 ? present : ["client"];
  const keys = kinds.map((kind) => ({ kind, key: readKey(loaded, kind) }));
  const dials = kinds.map((kind) => tlsDial({ kind, keys: latestKeys(loaded, kind) }));
  const results = loaded.config.hosts.map((host): HostResult => ({ host, errors: [] }));
  const links = new Map<HostResult, DoctorLink>();

  // Each step ends on all hosts before the next begins: nobody probes a host that is not counting.
  const onEach = (step: (link: DoctorLink, result: HostResult) => Promise<unknown>) =>
    Promise.all(
      [...links].map(([result, link]) =>
        step(link, result).catch((error: unknown) => {
          result.errors = result.errors.map((earlier) => earlier ?? asFailure(error));
          links.delete(result);
          link.close();
        }),
      ),
    );
  try {
    await Promise.all(
      results.map(async (result) => {
        const tries = await Promise.all(result.host.addresses.map((at, lan) => begin(dials, at, lan, exam, timeoutMs)));
        result.errors = tries.map((each) => (each instanceof DoctorLink ? undefined : each));
        const [link, ...spare] = tries.filter((each) => each instanceof DoctorLink);
        for (const each of spare) each.close();
        if (link) links.set(result, link);
      }),
    );
    await onEach((link) => link.ask(DoctorStep.probe, PROBE_MS));
    await onEach(async (link, result) => {
      result.report = await collect(link, result.host, timeoutMs);
      result.machine = result.report.machine;
      result.clock = link.clock;
    });
  } finally {
    for (const link of links.values()) link.close();
  }
  // A kernel that will not start cannot say why, but its machine can.
  for (const result of results) {
    const isRunning = result.report || result.errors.some((error) => error?.code === "BAD_KEY");
    if (!isRunning && isHere(result.host)) result.machine = await inspectMachine(loaded, result.host);
  }
  const keyPrints = Object.fromEntries(keys.map(({ kind, key }) => [kind, keyPrint(key, exam)]));
  return { config: loaded.config, keyPrints, results };
}

/** Either key will do, so a host that has one of them wrong can still be examined. */
async function begin(
  [dial, ...others]: readonly Dial[],
  address: Address,
  lan: number,
  exam: Buffer,
  timeoutMs: number,
): Promise<DoctorLink | IdpsError> {
  const link = new DoctorLink(dial as Dial, address, lan);
  try {
    const [version] = await link.ask(DoctorStep.begin, timeoutMs, (request) => request.uint(DOCTOR_VERSION).raw(exam));
    if (version === DOCTOR_VERSION) return link;
    throw new IdpsError(
      "UNAVAILABLE",
      `${address.ip} runs another release of idps, which only that release can examine`,
    );
  } catch (error) {
    link.close();
    const failure = asFailure(error);
    return failure.code === "BAD_KEY" && others.length > 0 ? begin(others, address, lan, exam, timeoutMs) : failure;
  }
}

async function collect(link: DoctorLink, host: HostInfo, timeoutMs: number): Promise<DoctorReport> {
  await link.ask(DoctorStep.collect, COLLECT_MS);
  const pages: Buffer[] = [];
  for (let offset = 0; offset < MiB; offset += PAGE_BYTES) {
    const page = await link.ask(DoctorStep.page, timeoutMs, (request) => request.uint(offset));
    pages.push(page);
    if (page.length < PAGE_BYTES) break;
  }
  const report = JSON.parse(Buffer.concat(pages).toString()) as DoctorReport;
  if (report.id === host.id) return report;
  throw new IdpsError("UNAVAILABLE", `the host with id ${report.id} answers at its address`);
}
