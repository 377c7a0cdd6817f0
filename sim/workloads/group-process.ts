import { GroupMembership } from "../../client/group/membership.js";
import type { Lease } from "../../client/locks/lease.js";
import { IdpsError } from "../../core/errors.js";
import type { Application, TreeMember } from "../../locks/tree/member.js";
import type { FloorGrant } from "../../locks/tree/packets.js";
import { tokenOf } from "../../locks/tree/root.js";
import type { Heard } from "../checks/group.js";
import type { Holding } from "../checks/locks.js";
import type { SimMachine, SimPeers } from "../world/peer-network.js";

const TICK_MS = 50;
const STALL_MS = 1000;

/** What a member has of its client. */
export interface GroupClient {
  readonly lease: Lease;
  /** While paused it neither sends to the cluster nor hears from it. */
  setPaused(isPaused: boolean): void;
  vanish(): void;
}

export interface Scene {
  readonly peers: SimPeers;
  readonly holdings: Holding[];
  /** Comes before each packet and each flush of any member. */
  onStep(): void;
  /** Comes before a grant is recorded. */
  onGrant(): void;
}

/** A process with one member: the real Seat and Member, and a program that notes what it is told. */
export class SimProcess {
  readonly seat: GroupMembership;
  heard: Heard[] = [];
  readonly sent: boolean[] = [];
  holding: Holding | undefined;
  /** Its connections to other members are held up, but not that to the cluster. */
  isCut = false;
  isKilled = false;
  private held: (() => void)[] | undefined;
  private readonly machine: SimMachine;
  private isFlushDue = false;

  constructor(
    private readonly scene: Scene,
    private readonly client: GroupClient,
  ) {
    this.machine = scene.peers.machine({ isCut: () => this.isCut, run: (event) => this.step(event) });
    const listener = this.machine.listenNow("10.0.1.1", (wire) => this.seat.accept(wire));
    this.seat = new GroupMembership(client.lease, {
      group: "class",
      name: "a simulated member",
      address: listener.address,
      stallMs: STALL_MS,
      application: this.application(),
      dial: (peer, events) => this.machine.dial(peer, events),
      wake: () => this.wake(),
      onEnd: () => {
        listener.close();
        this.stopHolding();
      },
    });
    this.seat.join();
    const tick = (): void => {
      this.seat.tick();
      if (!this.seat.isVacated) this.after(TICK_MS, tick);
    };
    this.after(TICK_MS, tick);
  }

  get member(): TreeMember {
    return this.seat.member as TreeMember;
  }

  get isIn(): boolean {
    return !this.isKilled && !this.seat.ended;
  }

  private get nowMs(): number {
    return this.scene.peers.scheduler.nowMs;
  }

  private application(): Application {
    return {
      deliver: ({ member, bytes }, position, hasFloor) =>
        void this.heard.push({ from: member, serial: Number(String(bytes)), position, hasFloor }),
      snapshot: () => Buffer.from(JSON.stringify(this.heard)),
      restore: (snapshot) => {
        this.heard = JSON.parse(String(snapshot));
      },
      onChange: () => {},
    };
  }

  after(delayMs: number, event: () => void): void {
    this.scene.peers.scheduler.after(delayMs, () => this.run(event));
  }

  private run(event: () => void): void {
    if (this.held) this.held.push(event);
    else if (!this.isKilled) event();
  }

  private step(event: () => void): void {
    this.scene.onStep();
    this.run(event);
  }

  private wake(): void {
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    this.scene.peers.scheduler.after(0, () =>
      this.step(() => {
        this.isFlushDue = false;
        this.seat.flush();
      }),
    );
  }

  send(): void {
    const serial = this.sent.push(this.holding !== undefined);
    this.member.pending.send(Buffer.from(String(serial)), () => {});
    this.wake();
  }

  /** Gives the way to withdraw. */
  acquire(mayWait: boolean, done: (grant: FloorGrant | undefined) => void): () => void {
    const askedMs = this.nowMs;
    const withdraw = this.member.pending.acquire(mayWait, (grant) => {
      this.seat.review();
      if (!this.isIn) return;
      if (grant) {
        this.scene.onGrant();
        const times = { askedMs, fromMs: this.nowMs, untilMs: Infinity };
        this.holding = { name: "the floor", mode: "exclusive", token: tokenOf(grant), ...times };
        this.scene.holdings.push(this.holding);
      }
      done(grant);
    });
    this.wake();
    return () => {
      withdraw();
      this.wake();
    };
  }

  release(grant: FloorGrant, done: () => void): void {
    this.stopHolding();
    this.member.pending.release(grant, done);
    this.wake();
  }

  /** A paused holder has no signal yet, but finds it aborted when it next looks. */
  noteLapse(): void {
    if (this.client.lease.leftMs <= 0) this.stopHolding();
  }

  private stopHolding(): void {
    if (this.holding) this.holding.untilMs = this.nowMs;
    this.holding = undefined;
  }

  leave(): void {
    this.after(0, () => this.seat.end(new IdpsError("CLOSED", "It left.")));
  }

  kill(): void {
    this.isKilled = true;
    this.stopHolding();
    this.machine.closeAll();
    this.client.vanish();
  }

  pause(forMs: number): void {
    if (this.held) return;
    const held: (() => void)[] = [];
    this.held = held;
    this.client.setPaused(true);
    this.scene.peers.scheduler.after(forMs, () => {
      this.held = undefined;
      this.client.setPaused(false);
      for (const event of held) this.run(event);
    });
  }

  cut(forMs: number): void {
    this.isCut = true;
    this.scene.peers.scheduler.after(forMs, () => {
      this.isCut = false;
    });
  }
}
