import { Reader } from "../../core/bytes.js";
import type { ClusterConfig, HostInfo } from "../../core/cluster.js";
import { rulesChecksum } from "../../core/lock-rules.js";
import { failureResult } from "../../objects/result.js";
import {
  CLIENT_PROTOCOL_VERSION,
  type ClientLink,
  finishPacket,
  startPacket,
  statePacket,
  ToClient,
  ToKernel,
} from "../../protocol/packets.js";

// How a host answers while it waits for its disk, and so has no kernel.

/** Sends clients on to another host. */
export function greetWithoutKernel(link: ClientLink, config: ClusterConfig, self: HostInfo): void {
  const lockRules = rulesChecksum(config.locks, config.leaseMs);
  const idle = { sequencer: 0, term: 0, serving: false, busy: false, members: [], lockRules };
  link.send(statePacket({ version: CLIENT_PROTOCOL_VERSION, host: self.id, ...idle }));
}

/** Tells `idps status` why. */
export function answerWithoutKernel(link: ClientLink, packet: Buffer, why: string): void {
  if (packet[0] === ToKernel.ping) link.send(finishPacket(startPacket(ToClient.pong)));
  else if (packet[0] !== ToKernel.admin) link.close();
  else {
    const answer = startPacket(ToClient.admin).uint(new Reader(packet, 1).uint());
    link.send(finishPacket(answer.raw(failureResult("IO", "not-run", why))));
  }
}
