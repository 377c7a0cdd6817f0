// Simulated connections between the members of groups, which behave as TCP does.
import type { Listener, PeerNetwork } from "../../client/group/peer-network.js";
import type { TreeSocket, TreeSocketEvents } from "../../locks/tree/neighbours.js";
import { channel } from "./connections.js";
import type { Scheduler } from "./scheduler.js";

type Accept = (wire: TreeSocket) => TreeSocketEvents;

interface Conditions {
  /** Packets to and from it are held up. */
  isCut(): boolean;
  /** Gives its process an event, now or when it runs again. */
  run(event: () => void): void;
}

interface End {
  readonly machine: SimPeer;
  events: TreeSocketEvents | undefined;
  isOpen: boolean;
}

/** One process's end of that network. */
export class SimPeer implements PeerNetwork {
  private readonly closers = new Set<() => void>();

  constructor(
    private readonly peers: SimPeers,
    private readonly conditions: Conditions,
  ) {}

  async listen(ip: string, accept: Accept): Promise<Listener> {
    return this.listenNow(ip, accept);
  }

  listenNow(ip: string, accept: Accept): Listener {
    const { listeners } = this.peers;
    const port = ++this.peers.lastPort;
    const close = (): void => void listeners.delete(port);
    listeners.set(port, { machine: this, accept });
    this.closers.add(close);
    return { address: { ip, port }, close };
  }

  dial({ port }: Listener["address"], events: TreeSocketEvents): TreeSocket {
    const listener = this.peers.listeners.get(port);
    const near: End = { machine: this, events, isOpen: true };
    const far: End = { machine: listener?.machine ?? this, events: undefined, isOpen: true };
    const [out, back] = [this.connect(near, far), far.machine.connect(far, near)];
    out.carry(() => {
      if (listener && this.peers.listeners.has(port)) far.events = listener.accept(back.wire);
      else back.wire.close();
    });
    return out.wire;
  }

  private connect(from: End, to: End): { wire: TreeSocket; carry(event: () => void): void } {
    const { conditions } = to.machine;
    const pipe = channel(this.peers, () => !this.conditions.isCut() && !conditions.isCut());
    const carry = (event: () => void): void => pipe(() => conditions.run(() => to.isOpen && event()));
    const close = (): void => {
      from.isOpen = false;
      if (this.closers.delete(close)) carry(() => to.events?.onClose());
    };
    const send = (packet: Buffer): void => {
      this.peers.packets++;
      if (from.isOpen) carry(() => to.events?.onPacket(packet.subarray(4)));
    };
    this.closers.add(close);
    return { wire: { send, close }, carry };
  }

  /** As the system does for a process that is killed. */
  closeAll(): void {
    for (const close of this.closers) close();
  }
}

export class SimPeers {
  readonly listeners = new Map<number, { readonly machine: SimPeer; readonly accept: Accept }>();
  lastPort = 0;
  packets = 0;

  constructor(readonly scheduler: Scheduler) {}
}
