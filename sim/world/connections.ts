// Simulated connections from clients to kernels. Like TCP, they keep order, wait out a cut, and reset at a crash.
import type { Dial } from "../../client/transport/dial.js";
import { IdpsError } from "../../core/errors.js";
import type { ClientLink } from "../../protocol/packets.js";
import type { SimContext, SimHost } from "./host.js";

const HOP_MS = 0.05;
const RETRANSMIT_MS = 50;

/** One direction of a connection. */
export function channel(
  { scheduler }: Pick<SimContext, "scheduler">,
  isOpen: () => boolean,
): (arrive: () => void) => void {
  const queue: (() => void)[] = [];
  const drain = (): void => {
    if (isOpen()) for (const arrive of queue.splice(0)) arrive();
    else scheduler.after(RETRANSMIT_MS, drain);
  };
  return (arrive) => {
    if (queue.push(arrive) === 1) scheduler.after(HOP_MS, drain);
  };
}

export function simDial(
  world: SimContext,
  hosts: readonly SimHost[],
  isCut: (host: SimHost | undefined) => boolean = () => false,
): Dial {
  return (address, lan, events) => {
    const host = hosts.find(({ self }) => self.addresses[lan]?.ip === address.ip);
    const carries = (): boolean => !isCut(host) && (!host || world.network.reaches(lan, host.self.id));
    const [up, down] = [channel(world, carries), channel(world, carries)];
    const kernel = host?.kernel;
    let open = true;
    const reset = (): void =>
      down(() => {
        if (open) events.onClose(new IdpsError("UNAVAILABLE", "the connection was reset"));
        open = false;
      });
    const link: ClientLink = {
      privileged: true,
      close: reset,
      send: (packet) =>
        down(() => {
          if (open) events.onActivity();
          if (open) events.onPacket(packet.subarray(4));
        }),
    };
    const atKernel = (action: () => void): void => up(() => kernel && host.input(kernel, action));
    if (kernel) host.onReset.add(reset);
    else reset();
    atKernel(() => kernel?.gateway.connect(link));
    return {
      localIp: () => `10.${lan}.1.1`,
      send: (packet) => atKernel(() => kernel?.gateway.receive(link, packet.subarray(4))),
      close: () => {
        open = false;
        atKernel(() => kernel?.gateway.disconnect(link));
      },
    };
  };
}
