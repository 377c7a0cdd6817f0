import { randomBytes } from "node:crypto";
import { tlsDial } from "../../client/tls.js";
import type { Dial } from "../../client/transport.js";
import type { Address, ClusterConfig, HostInfo } from "../../core/cluster.js";
import { hasKey, type KeyKind, type LoadedConfig, latestKeys, readKey } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { keyPrint } from "../../kernel/shell/doctor/likeness.js";
import { inspectMachine, isHere } from "../../kernel/shell/doctor/machine.js";
import { EXAM_ID_BYTES } from "../../lan/prober.js";
import { type Chart, DOCTOR_VERSION, type MachineFacts, PAGE_BYTES, Step } from "../../protocol/doctor.js";
import { Line } from "./line.js";

/** Probing the largest cluster takes most of this. */
const PROBE_MS = 60_000;
const COLLECT_MS = 30_000;

export interface Visit {
  readonly host: HostInfo;
  /** For each LAN, why it gave no line to the host. */
  errors: (IdpsError | undefined)[];
  chart?: Chart;
  clock?: Line["clock"];
  /** From the chart; or seen from here, for a host of this machine that does not answer. */
  machine?: MachineFacts;
}

export interface Examination {
  readonly config: ClusterConfig;
  /** Of the keys that this machine has. */
  readonly keyPrints: Partial<Record<KeyKind, string>>;
  readonly visits: readonly Visit[];
}

function asFailure(error: unknown): IdpsError {
  if (error instanceof IdpsError) return error;
  throw error;
}

/** Gathers what every host of the file can tell. It judges nothing. */
export async function examine(loaded: LoadedConfig, timeoutMs: number): Promise<Examination> {
  const exam = randomBytes(EXAM_ID_BYTES);
  const present = (["client", "cluster"] as const).filter((kind) => hasKey(loaded, kind));
  const kinds: KeyKind[] = present.length > 0 ? present : ["client"];
  const keys = kinds.map((kind) => ({ kind, key: readKey(loaded, kind) }));
  const dials = kinds.map((kind) => tlsDial({ kind, keys: latestKeys(loaded, kind) }));
  const visits = loaded.config.hosts.map((host): Visit => ({ host, errors: [] }));
  const lines = new Map<Visit, Line>();

  // Each step ends on all hosts before the next begins: nobody probes a host that is not counting.
  const onEach = (step: (line: Line, visit: Visit) => Promise<unknown>) =>
    Promise.all(
      [...lines].map(([visit, line]) =>
        step(line, visit).catch((error: unknown) => {
          visit.errors = visit.errors.map((earlier) => earlier ?? asFailure(error));
          lines.delete(visit);
          line.close();
        }),
      ),
    );
  try {
    await Promise.all(
      visits.map(async (visit) => {
        const tries = await Promise.all(visit.host.addresses.map((at, lan) => begin(dials, at, lan, exam, timeoutMs)));
        visit.errors = tries.map((each) => (each instanceof Line ? undefined : each));
        const [line, ...spare] = tries.filter((each) => each instanceof Line);
        for (const each of spare) each.close();
        if (line) lines.set(visit, line);
      }),
    );
    await onEach((line) => line.ask(Step.probe, PROBE_MS));
    await onEach(async (line, visit) => {
      visit.chart = await collect(line, visit.host, timeoutMs);
      visit.machine = visit.chart.machine;
      visit.clock = line.clock;
    });
  } finally {
    for (const line of lines.values()) line.close();
  }
  // A kernel that will not start cannot say why, but its machine can.
  for (const visit of visits) {
    const isRunning = visit.chart || visit.errors.some((error) => error?.code === "BAD_KEY");
    if (!isRunning && isHere(visit.host)) visit.machine = await inspectMachine(loaded, visit.host);
  }
  const keyPrints = Object.fromEntries(keys.map(({ kind, key }) => [kind, keyPrint(key, exam)]));
  return { config: loaded.config, keyPrints, visits };
}

/** Either key will do, so a host that has one of them wrong can still be examined. */
async function begin(
  [dial, ...others]: readonly Dial[],
  address: Address,
  lan: number,
  exam: Buffer,
  timeoutMs: number,
): Promise<Line | IdpsError> {
  const line = new Line(dial as Dial, address, lan);
  try {
    const [version] = await line.ask(Step.begin, timeoutMs, (request) => request.uint(DOCTOR_VERSION).raw(exam));
    if (version === DOCTOR_VERSION) return line;
    throw new IdpsError(
      "UNAVAILABLE",
      `${address.ip} runs another release of idps, which only that release can examine`,
    );
  } catch (error) {
    line.close();
    const failure = asFailure(error);
    return failure.code === "BAD_KEY" && others.length > 0 ? begin(others, address, lan, exam, timeoutMs) : failure;
  }
}

async function collect(line: Line, host: HostInfo, timeoutMs: number): Promise<Chart> {
  await line.ask(Step.collect, COLLECT_MS);
  const pages: Buffer[] = [];
  for (let offset = 0; offset < MiB; offset += PAGE_BYTES) {
    const page = await line.ask(Step.page, timeoutMs, (request) => request.uint(offset));
    pages.push(page);
    if (page.length < PAGE_BYTES) break;
  }
  const chart = JSON.parse(Buffer.concat(pages).toString()) as Chart;
  if (chart.id === host.id) return chart;
  throw new IdpsError("UNAVAILABLE", `the host with id ${chart.id} answers at its address`);
}
