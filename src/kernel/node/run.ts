import { randomBytes } from "node:crypto";
import { existsSync, rmSync } from "node:fs";
import { dataDir, findHost, type LoadedConfig, newHostMarker, readKey } from "../../core/config/index.js";
import { IdpsError, messageOf } from "../../core/errors.js";
import type { Log } from "../../core/log.js";
import { isProbe } from "../../lan/prober.js";
import { aesSuite } from "../../lan/seal.js";
import { openSockets } from "../../lan/sockets.js";
import { warmSchedules } from "../../objects/cron.js";
import { threadLanes } from "../../objects/run/thread.js";
import type { OpenLane } from "../../objects/work.js";
import { Kernel } from "../kernel.js";
import type { Stop } from "../options.js";
import type { ClientLink } from "../serve/protocol.js";
import { ToKernel } from "../serve/protocol.js";
import { Examiner } from "./doctor/examiner.js";
import { FileDisk, readFolder } from "./file-disk.js";
import { ClientServer } from "./server.js";

const DISK_WATCH_MS = 1000;

export interface RunOptions {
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

/** Runs a kernel on real sockets, files and threads until it stops. Rejects if it cannot start, or its disk fails. */
export async function runKernel(options: RunOptions): Promise<Stop> {
  const { loaded, hostName, allowFaults, found, acceptLoss, logger, signal } = options;
  const { config } = loaded;
  const self = findHost(config, hostName);
  const keys = { cluster: readKey(loaded, "cluster"), client: readKey(loaded, "client") };
  const dir = dataDir(loaded, self.name);
  let kernel: Kernel | undefined;
  const marker = newHostMarker(loaded, self.name);
  let isNew = existsSync(marker);
  let scheduled = false;
  let timer: NodeJS.Timeout | undefined;
  let timerMs = 0;
  let finish: (outcome: Stop | IdpsError) => void = () => {};
  const finished = new Promise<Stop | IdpsError>((resolve) => {
    finish = resolve;
  });

  const turn = (): void => {
    scheduled = false;
    if (!kernel) return;
    if (kernel.turn(performance.now(), Date.now())) wake();
    const { restMs } = kernel;
    if (timer && restMs === timerMs) timer.refresh();
    else {
      clearTimeout(timer);
      timer = setTimeout(wake, restMs);
      timerMs = restMs;
    }
    if (!isNew || !kernel.order.state.log.last) return;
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
    onDatagram: (lan, datagram, source) => {
      if (isProbe(datagram)) examiner.onProbe(lan, datagram);
      else if (kernel?.receive(performance.now(), lan, datagram, source)) wake();
    },
  });
  const examiner = new Examiner({
    loaded,
    self,
    keys,
    wire: sockets,
    logger,
    overflows: sockets.drops,
    kernel: () => {
      const { state = "joining", sequencer = null } = kernel?.admin.report() ?? {};
      return { state, sequencer };
    },
  });
  /** Links that have lost a packet. A stream cannot go on after a hole. */
  const severed = new WeakSet<ClientLink>();
  const server = new ClientServer({
    addresses: self.addresses,
    keys,
    logger,
    onConnect: (link) => kernel?.gateway.connect(link),
    onPacket: (link, lan, packet) => {
      if (packet[0] === ToKernel.doctor) return examiner.onPacket(link, packet);
      // A LAN that is cut on purpose carries nothing for clients either, but for the request that heals it.
      if (kernel?.wire.isCut(lan) && packet[0] !== ToKernel.admin) severed.add(link);
      else if (severed.has(link)) link.close();
      else kernel?.gateway.receive(link, packet);
      if (packet[0] !== ToKernel.ping) wake();
    },
    onClose: (link) => {
      examiner.onClose(link);
      kernel?.gateway.disconnect(link);
    },
  });
  const lanes = threadLanes({ callLimitMs: config.callLimitMs, memoryMiB: config.objectMemoryMiB, log: logger });
  const disks = { log: new FileDisk(dir, wake, finish), checkpoints: new FileDisk(dir, wake, finish) };
  const diskWatch = setInterval(() => {
    for (const disk of Object.values(disks)) disk.tick(DISK_WATCH_MS);
  }, DISK_WATCH_MS);
  const shutDown = (): void => {
    kernel?.lifecycle.shutDown();
    wake();
  };

  try {
    kernel = new Kernel({
      config,
      self,
      storage: config.durability === "disk" ? { files: readFolder(dir), ...disks } : undefined,
      nowMs: performance.now(),
      randomBytes,
      wire: sockets,
      receiveBufferBytes: sockets.receiveBufferBytes,
      suite: aesSuite(keys.cluster, config.id),
      openLane: wakingLanes(lanes, wake),
      logger,
      allowFaults,
      isNew: isNew || found,
      isRefounded: found && !isNew,
      acceptLoss,
      counters: () => ({ receiveOverflows: sockets.drops(), refusedHandshakes: server.refusedHandshakes }),
      onStop: finish,
    });
    wake();
    await server.listen();
    if (config.lans.length === 1)
      logger.warn({}, "this cluster has one LAN, so one cut cable or dead switch can stop it");
    const addresses = self.addresses.map(({ ip, port }) => `${ip}:${port}`).join(" and ");
    logger.info({ mode: config.mode, durability: config.durability }, `${self.name} is listening on ${addresses}`);
    options.onListening?.();
    if (signal.aborted) shutDown();
    signal.addEventListener("abort", shutDown);
    const outcome = await finished;
    if (outcome instanceof IdpsError) throw outcome;
    return outcome;
  } finally {
    signal.removeEventListener("abort", shutDown);
    clearInterval(diskWatch);
    clearTimeout(timer);
    kernel?.close();
    kernel = undefined;
    server.close();
    await sockets.close();
  }
}

/** Outputs are followed by a turn at once. The rarer events can wait for the next tick. */
function wakingLanes(lanes: OpenLane, wake: () => void): OpenLane {
  return (events) =>
    lanes({
      ...events,
      onOutputs: (batch) => {
        events.onOutputs(batch);
        wake();
      },
    });
}
