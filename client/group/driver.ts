// Runs a GroupMembership on a platform's timers and sockets.
import type { Application, TreeMember } from "../../locks/tree/member.js";
import type { Connection } from "../connection/connection.js";
import type { GroupOptions } from "./api.js";
import { GroupMembership, refuseSocket } from "./membership.js";
import type { Listener } from "./peer-network.js";

const TICK_MS = 25;
const DEFAULT_STALL_MS = 2000;

export class GroupDriver {
  private membership: GroupMembership | undefined;
  private listener: Listener | undefined;
  private readonly watches = new Set<() => void>();
  private isScheduled = false;
  private isEnded = false;

  constructor(
    private readonly connection: Connection,
    private readonly group: string,
    private readonly onEnd: (error: Error) => void,
  ) {}

  get member(): TreeMember | undefined {
    return this.membership?.member;
  }

  /** Why the group can do nothing at present, if it cannot. */
  get obstacle(): string | undefined {
    const { links } = this.connection.session;
    if (this.member?.isRunning) return undefined;
    if (!links.active) return links.explain();
    if (!this.member) return "the cluster has not listed this member";
    return "its tree is being built. If that lasts, check that the members can reach each other over TCP";
  }

  open({ as, stallMs }: Pick<GroupOptions, "as" | "stallMs">, application: Application): void {
    const { platform, session } = this.connection;
    const begin = async (ip: string): Promise<void> => {
      const network = await platform.peers();
      this.listener = await network.listen(ip, (socket) => this.membership?.accept(socket) ?? refuseSocket(socket));
      if (this.isEnded) return this.listener.close();
      this.membership = new GroupMembership(session.lease, {
        group: this.group,
        name: as ?? platform.label,
        stallMs: stallMs ?? DEFAULT_STALL_MS,
        address: this.listener.address,
        application,
        dial: (peer, events) => network.dial(peer, events),
        wake: () => this.wake(),
        onEnd: (error) => this.end(error),
      });
      this.membership.join();
    };
    const localIp = (): string | undefined => session.links.active?.pipe?.localIp?.();
    this.when(
      () => localIp() !== undefined,
      () => void begin(localIp() as string).catch((error: Error) => this.end(error)),
    );
    platform.after(0, this.tick);
  }

  /** Calls `done` after the first flush or tick that leaves `isSo` true. Gives the way to stop looking. */
  when(isSo: () => boolean, done: () => void): () => void {
    const watch = (): void => {
      if (!isSo()) return;
      this.watches.delete(watch);
      done();
    };
    this.watches.add(watch);
    return () => void this.watches.delete(watch);
  }

  review(): void {
    this.membership?.review();
  }

  wake(): void {
    if (this.isScheduled || this.isEnded) return;
    this.isScheduled = true;
    // Not a microtask: a root that awaits its own messages in a loop would never let its sockets be read.
    this.connection.platform.soon(() => {
      this.isScheduled = false;
      this.membership?.flush();
      for (const watch of this.watches) watch();
    });
  }

  private readonly tick = (): void => {
    this.membership?.tick();
    for (const watch of this.watches) watch();
    if (!this.isEnded || this.membership?.isFinished === false) this.connection.platform.after(TICK_MS, this.tick);
  };

  end(error: Error): void {
    if (this.isEnded) return;
    this.isEnded = true;
    this.watches.clear();
    this.listener?.close();
    this.onEnd(error);
    this.membership?.end(error);
  }
}
