// Runs a kernel on real sockets, files and threads until it stops.
import { randomBytes } from "node:crypto";
import { existsSync, rmSync } from "node:fs";
import { dataDir, findHost, type LoadedConfig, newHostMarker } from "../../core/config/index.js";
import { elapsedMs } from "../../core/elapsed.js";
import { IdpsError, messageOf } from "../../core/errors.js";
import type { Log } from "../../core/log.js";
import { OWN_VERSIONS } from "../../core/versions.js";
import type { HostWarning } from "../../core/warning.js";
import { changingSuite } from "../../lan/frames/seal.js";
import { isProbe } from "../../lan/health/prober.js";
import { separationWarnings } from "../../lan/sockets/interfaces.js";
import { openSockets } from "../../lan/sockets/sockets.js";
import { workerThreads } from "../../objects/runner/thread/worker-thread.js";
import type { OpenRunnerThread } from "../../objects/runner-messages.js";
import { warmSchedules } from "../../objects/timers/cron.js";
import { type ClientLink, ToKernel, versionsPacket } from "../../protocol/packets.js";
import { Kernel } from "../kernel.js";
import type { Stop } from "../options.js";
import { answerWithoutKernel, greetWithoutKernel, TlsServer } from "./clients/tls-server.js";
import { DataFolder, type Storage } from "./disk/data-folder.js";
import { Examiner } from "./doctor/examiner.js";
import { FailStopHistory } from "./fail-stop-history.js";
import { KeyRing } from "./key-ring.js";

type Ending = Stop | IdpsError | "disk failed";

interface RunOptions {
  readonly loaded: LoadedConfig;
  readonly hostName: string;
  readonly allowFaults: boolean;
  /** Counts the host as new, though `idps init` left no word of that here. */
  readonly found: boolean;
  readonly acceptLoss: boolean;
  readonly logger: Log;
  /** Asks for a graceful shutdown. */
  readonly signal: AbortSignal;
  /** The kernel has its ports, so it is the only one of its host. */
  readonly onListening?: () => void;
}

/** Waits for missing addresses and a failing disk, as nobody may be there. Rejects for what no wait can mend. */
export async function runKernel(options: RunOptions): Promise<Stop> {
  const { loaded, hostName, allowFaults, logger, signal } = options;
  let { found, acceptLoss } = options;
  const { config } = loaded;
  const self = findHost(config, hostName);
  const keys = new KeyRing(loaded, logger);
  const dir = dataDir(loaded, self.name);
  let kernel: Kernel | undefined;
  const marker = newHostMarker(loaded, self.name);
  let isNew = existsSync(marker);
  let scheduled = false;
  let timer: NodeJS.Timeout | undefined;
  let timerMs = 0;
  let finish: (ending: Ending) => void = () => {};
  const shutdown: Stop = { kind: "shutdown", message: `${self.name} has shut down` };

  const turn = (): void => {
    scheduled = false;
    if (!kernel) return;
    if (kernel.turn(elapsedMs(), Date.now())) wake();
    const { restMs } = kernel;
    if (timer && restMs === timerMs) timer.refresh();
    else {
      clearTimeout(timer);
      timer = setTimeout(wake, restMs);
      timerMs = restMs;
    }
    // These flags are for one start, not for the kernel that follows a disk failure months later.
    if (kernel.joined) found = acceptLoss = false;
    if (!isNew || !kernel.order.log.last) return;
    isNew = false;
    try {
      rmSync(marker, { force: true });
    } catch (error) {
      finish(
        new IdpsError("IO", `Cannot remove ${marker}: ${messageOf(error)}. Remove it, and start the kernel again.`),
      );
    }
  };
  // One turn follows all the inputs of a pass of the event loop, so batches grow with load and add no delay when idle.
  const wake = (): void => {
    if (!scheduled) setImmediate(turn);
    scheduled = true;
  };

  warmSchedules();
  // The sockets come first: holding them shows that no other kernel of this host is writing to its folder.
  const sockets = await openSockets({
    config,
    self,
    log: logger,
    waitUntil: signal,
    onDatagram: (lan, datagram, source) => {
      if (isProbe(datagram)) examiner.onProbe(lan, datagram);
      else if (kernel?.receive(elapsedMs(), lan, datagram, source)) wake();
    },
  });
  const folder = new DataFolder({
    dir,
    hostName: self.name,
    logger: () => kernel?.logger ?? logger,
    onWritten: wake,
    onFailure: () => finish("disk failed"),
  });
  const failStops = new FailStopHistory(loaded, self.name);
  const warnings = (): HostWarning[] => [
    ...folder.health.warnings(performance.now()),
    ...separationWarnings(self),
    ...failStops.warnings(Date.now()),
    ...server.admission.warnings(self.name),
  ];
  const whyNoKernel = (): string => {
    const fault = warnings().find(({ level }) => level === "fault");
    return fault ? `${fault.problem} ${fault.mend}` : `${self.name} is starting.`;
  };
  const examiner = new Examiner({
    loaded,
    self,
    keys,
    wire: sockets,
    logger,
    overflows: sockets.drops,
    warnings: () => kernel?.admin.report().warnings ?? warnings(),
    kernel: () => {
      const { state = "joining", sequencer = null } = kernel?.admin.report() ?? {};
      return { state, sequencer };
    },
  });
  /** Links that have lost a packet. A stream cannot go on after a hole. */
  const severed = new WeakSet<ClientLink>();
  const links = new Set<ClientLink>();
  const server = new TlsServer({
    addresses: self.addresses,
    keys,
    logger,
    runningHosts: () => [self, ...(kernel?.lan.liveHosts() ?? [])],
    onConnect: (link) => {
      links.add(link);
      if (kernel) kernel.gateway.connect(link);
      else greetWithoutKernel(link, config, self);
      if (kernel?.versionDifferences) link.send(versionsPacket(kernel.versionDifferences));
    },
    onPacket: (link, lan, packet) => {
      if (packet[0] === ToKernel.doctor) return examiner.onPacket(link, packet);
      if (!kernel) return answerWithoutKernel(link, packet, whyNoKernel());
      // A LAN that is cut on purpose carries nothing for clients either, but for the request that heals it.
      if (kernel.wire.isCut(lan) && packet[0] !== ToKernel.admin) severed.add(link);
      else if (severed.has(link)) link.close();
      else kernel.gateway.receive(link, packet);
      if (packet[0] !== ToKernel.ping) wake();
    },
    onClose: (link) => {
      links.delete(link);
      examiner.onClose(link);
      kernel?.gateway.disconnect(link);
    },
  });
  const openThread = workerThreads({ callLimitMs: config.callLimitMs, memoryMiB: config.objectMemoryMiB, log: logger });
  const shutDown = (): void => {
    kernel?.lifecycle.shutDown();
    wake();
  };

  /** One kernel, from what the disk holds until it stops or the disk fails. */
  const live = async (storage: Storage | undefined): Promise<Ending> => {
    const finished = new Promise<Ending>((resolve) => {
      finish = resolve;
    });
    kernel = new Kernel({
      config,
      self,
      storage,
      nowMs: elapsedMs(),
      randomBytes,
      wire: sockets,
      receiveBufferBytes: sockets.receiveBufferBytes,
      suite: changingSuite(() => keys.of("cluster"), config.id),
      versions: OWN_VERSIONS,
      onVersions: (differences) => {
        for (const link of links) link.send(versionsPacket(differences));
      },
      openThread: wakingThreads(openThread, wake),
      logger,
      allowFaults,
      isNew: isNew || found,
      isRefounded: found && !isNew,
      acceptLoss,
      counters: () => ({
        receiveOverflows: sockets.drops(),
        refusedHandshakes: server.refusedHandshakes,
        ...folder.health.counters(),
      }),
      warnings,
      onStop: finish,
    });
    storage?.files.clear();
    for (const link of links) kernel.gateway.connect(link);
    wake();
    try {
      return await finished;
    } finally {
      clearTimeout(timer);
      timer = undefined;
      kernel.close();
      kernel = undefined;
      // What they had sent is gone with this kernel, and they send it again only on a new link.
      for (const link of links) link.close();
      links.clear();
    }
  };

  try {
    if (signal.aborted) return shutdown;
    await server.listen();
    if (config.lans.length === 1)
      logger.warn({}, "this cluster has one LAN, so one cut cable or dead switch can stop it");
    for (const { problem, mend } of warnings()) logger.warn({}, `${problem} ${mend}`);
    const addresses = self.addresses.map(({ ip, port }) => `${ip}:${port}`).join(" and ");
    logger.info({ mode: config.mode, durability: config.durability }, `${self.name} is listening on ${addresses}`);
    options.onListening?.();
    signal.addEventListener("abort", shutDown);
    for (;;) {
      const storage = config.durability === "disk" ? await folder.open(signal) : undefined;
      if (signal.aborted) return shutdown;
      const outcome = await live(storage);
      if (outcome === "disk failed") continue;
      if (outcome instanceof IdpsError) throw outcome;
      if (outcome.kind === "fail-stop") failStops.record(Date.now());
      return outcome;
    }
  } finally {
    signal.removeEventListener("abort", shutDown);
    folder.close();
    server.close();
    await sockets.close();
  }
}

/** Outputs are followed by a turn at once. The rarer events can wait for the next tick. */
function wakingThreads(openThread: OpenRunnerThread, wake: () => void): OpenRunnerThread {
  return (events) =>
    openThread({
      ...events,
      onOutputs: (batch) => {
        events.onOutputs(batch);
        wake();
      },
    });
}
