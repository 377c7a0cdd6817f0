// A host's side of `idps doctor`: probes the peers and reports on the machine. It needs no kernel and no quorum.
import { randomBytes } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { NO_BYTES, ownCopy, Reader } from "../../../core/bytes.js";
import type { HostInfo } from "../../../core/cluster.js";
import { type KeyKind, type LoadedConfig, loadConfig, readKey } from "../../../core/config/index.js";
import { Malformed, messageOf } from "../../../core/errors.js";
import type { Log } from "../../../core/log.js";
import { RELEASE } from "../../../core/package.js";
import { OWN_VERSIONS } from "../../../core/versions.js";
import type { HostWarning } from "../../../core/warning.js";
import { BOOT_BYTES } from "../../../lan/frames/header.js";
import { aesSuite } from "../../../lan/frames/seal.js";
import { EXAM_ID_BYTES, Prober } from "../../../lan/health/prober.js";
import type { Wire } from "../../../lan/types.js";
import {
  DOCTOR_VERSION,
  type DoctorReport,
  DoctorStep,
  type KernelFacts,
  keyPrint,
  PAGE_BYTES,
  settingsOf,
} from "../../../protocol/doctor.js";
import { type ClientLink, finishPacket, startPacket, ToClient } from "../../../protocol/packets.js";
import { inspectMachine } from "./machine.js";

const MAX_EXAMS = 16;
const MAX_EXAM_MS = 120_000;
/** For the probes that are still on their way, or in the socket's buffer. */
const SETTLE_MS = 200;

interface ExaminerOptions {
  readonly loaded: LoadedConfig;
  readonly self: HostInfo;
  readonly keys: Readonly<Record<KeyKind, Buffer>>;
  readonly wire: Wire;
  readonly logger: Log;
  overflows(): number;
  warnings(): readonly HostWarning[];
  kernel(): KernelFacts | null;
}

interface Exam {
  readonly id: Buffer;
  readonly peers: readonly HostInfo[];
  readonly prober: Prober;
  readonly deadline: NodeJS.Timeout;
  /** Each step but "page" is taken once, so one examination is a bounded amount of work. */
  nextStep: number;
  report: Buffer;
}

function orElse<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

export class Examiner {
  private readonly exams = new Map<ClientLink, Exam>();

  constructor(private readonly options: ExaminerOptions) {}

  onProbe(lan: number, datagram: Buffer): void {
    for (const { prober } of this.exams.values()) prober.receive(performance.now(), lan, datagram);
  }

  onPacket(link: ClientLink, packet: Buffer): void {
    this.take(link, new Reader(packet, 1)).then(
      (answer) => link.send(finishPacket(startPacket(ToClient.doctor).uint(Date.now()).raw(answer))),
      (error) => {
        this.options.logger.warn({}, `broke off an examination: ${messageOf(error)}`);
        link.close();
      },
    );
  }

  onClose(link: ClientLink): void {
    clearTimeout(this.exams.get(link)?.deadline);
    this.exams.delete(link);
  }

  private async take(link: ClientLink, request: Reader): Promise<Buffer> {
    const step = request.u8();
    const exam = this.exams.get(link);
    if (!exam) {
      if (step !== DoctorStep.begin) throw new Malformed("it has not begun");
      if (request.uint() === DOCTOR_VERSION) this.begin(link, ownCopy(request.rest()));
      return Buffer.of(DOCTOR_VERSION);
    }
    if (step !== exam.nextStep) throw new Malformed("a step is out of turn");
    if (step === DoctorStep.page) return exam.report.subarray(request.uint()).subarray(0, PAGE_BYTES);
    exam.nextStep++;
    if (step === DoctorStep.probe) {
      while (this.exams.has(link) && exam.prober.sendRound(performance.now())) await sleep(exam.prober.roundMs);
    } else exam.report = Buffer.from(JSON.stringify(await this.report(exam)));
    return NO_BYTES;
  }

  private begin(link: ClientLink, id: Buffer): void {
    if (id.length !== EXAM_ID_BYTES) throw new Malformed("its id has the wrong length");
    if (this.exams.size >= MAX_EXAMS) throw new Error(`${MAX_EXAMS} others are under way`);
    const { loaded, self, keys, wire } = this.options;
    const peers = this.onDisk().hosts.filter((host) => host.id !== self.id);
    const suite = aesSuite(keys.cluster, `probe ${id.toString("hex")}`);
    const boot = randomBytes(BOOT_BYTES);
    const prober = new Prober({ config: loaded.config, self, peers, exam: id, boot, suite, wire });
    const deadline = setTimeout(() => link.close(), MAX_EXAM_MS).unref();
    this.exams.set(link, { id, peers, prober, deadline, nextStep: DoctorStep.probe, report: NO_BYTES });
  }

  private onDisk(): LoadedConfig["config"] {
    const { loaded } = this.options;
    return orElse(() => loadConfig(loaded.path), loaded).config;
  }

  private async report({ id, peers, prober }: Exam): Promise<DoctorReport> {
    const { loaded, self, keys, kernel, overflows, warnings } = this.options;
    const machine = await inspectMachine(loaded, self);
    await sleep(SETTLE_MS);
    const file = this.onDisk();
    // Hosts come and go with no restart, so for them the file is what counts.
    const settings = settingsOf({ ...loaded.config, hosts: file.hosts });
    const staleSettings = Object.entries(settingsOf(file)).filter(([name, value]) => settings[name] !== value);
    const staleKeys = (["cluster", "client"] as const).filter(
      (kind) => !orElse(() => readKey(loaded, kind), keys[kind]).equals(keys[kind]),
    );
    return {
      id: self.id,
      release: RELEASE,
      versions: OWN_VERSIONS,
      kernel: kernel(),
      machine,
      settings,
      keyPrints: { cluster: keyPrint(keys.cluster, id), client: keyPrint(keys.client, id) },
      stale: [...staleSettings.map(([name]) => name), ...staleKeys.map((kind) => `${kind}.key`)],
      overflows: overflows(),
      warnings: warnings(),
      probed: peers.map((peer) => peer.id),
      heard: prober.heard(),
    };
  }
}
