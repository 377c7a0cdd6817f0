// Answers the doctor where no kernel runs, on the host's own ports, so that firewalls treat it as the kernel.
import { findHost, type LoadedConfig } from "../../../core/config/index.js";
import type { Log } from "../../../core/log.js";
import { separationWarnings } from "../../../lan/sockets/interfaces.js";
import { openSockets } from "../../../lan/sockets/sockets.js";
import { ToKernel } from "../../../protocol/packets.js";
import { TlsServer } from "../clients/tls-server.js";
import { KeyRing } from "../key-ring.js";
import { Examiner } from "./examiner.js";

export async function standIn(
  loaded: LoadedConfig,
  hostName: string,
  logger: Log,
): Promise<{ close(): Promise<void> }> {
  const self = findHost(loaded.config, hostName);
  const keys = new KeyRing(loaded, logger);
  const wire = await openSockets({
    config: loaded.config,
    self,
    log: logger,
    onDatagram: (lan, datagram) => examiner.onProbe(lan, datagram),
  });
  const examiner = new Examiner({
    loaded,
    self,
    keys,
    wire,
    logger,
    overflows: wire.drops,
    warnings: () => separationWarnings(self),
    kernel: () => null,
  });
  const server = new TlsServer({
    addresses: self.addresses,
    keys,
    logger,
    runningHosts: () => [],
    onConnect: () => {},
    onPacket: (link, _lan, packet) => (packet[0] === ToKernel.doctor ? examiner.onPacket(link, packet) : link.close()),
    onClose: (link) => examiner.onClose(link),
  });
  const close = (): Promise<void> => {
    server.close();
    return wire.close();
  };
  await server.listen().catch(async (error: unknown) => {
    await close();
    throw error;
  });
  return { close };
}
