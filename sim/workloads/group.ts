// The workload of one group, whose members send messages and take turns with the floor (the right to speak).
import { GroupMembership } from "../../client/group/membership.js";
import type { Lease } from "../../client/locks/lease.js";
import { IdpsError } from "../../core/errors.js";
import type { Random } from "../../core/random.js";
import type { TreeMember } from "../../locks/tree/member.js";
import type { FloorGrant } from "../../locks/tree/packets.js";
import { tokenOf } from "../../locks/tree/root.js";
import { checkTranscripts, type GroupDelivery } from "../checks/group.js";
import { checkHoldings, type Holding } from "../checks/locks.js";
import { Violation } from "../checks/violation.js";
import { SimPeer, SimPeers } from "../world/peer-network.js";
import type { Scheduler } from "../world/scheduler.js";
import type { World } from "../world/world.js";

export const GROUP_LEASE_MS = 2000;
const POLL_MS = 10;
const TICK_MS = 50;
const STALL_MS = 1000;

/** What a member has of its client. */
interface GroupClient {
  readonly lease: Lease;
  /** While paused it neither sends to the cluster nor hears from it. */
  setPaused(isPaused: boolean): void;
  vanish(): void;
}

export function groupClients(world: World): () => GroupClient {
  return () => {
    const client = world.client(undefined, GROUP_LEASE_MS);
    const setPaused = (isCut: boolean): void => void Object.assign(client, { isCut });
    return { lease: client.session.lease, setPaused, vanish: () => client.vanish() };
  };
}

export class GroupWorkload {
  readonly peers: SimPeers;
  readonly processes: SimMember[] = [];
  readonly holdings: Holding[] = [];
  /** Called before each packet and each flush of any member. */
  onStep = (): void => {};
  private readonly busy = new Set<SimMember>();
  private isRunning = true;

  constructor(
    readonly scheduler: Scheduler,
    private readonly random: Random,
    private readonly newClient: () => GroupClient,
    private readonly thinkMs: number,
  ) {
    this.peers = new SimPeers(scheduler);
  }

  get survivors(): SimMember[] {
    return this.processes.filter(({ isIn }) => isIn);
  }

  add(): SimMember {
    const process = new SimMember(this, this.newClient());
    this.processes.push(process);
    return process;
  }

  /** Each turn is a message, a wait for the floor, two messages with it, and its release. */
  play(process: SimMember, turns: number, isPatient = (): boolean => true): void {
    const think = (next: () => void): void =>
      process.after(this.random.between(0, this.thinkMs), () => process.isIn && next());
    const again = (): void => this.play(process, turns - 1, isPatient);
    if (turns === 0 || !this.isRunning) return void this.busy.delete(process);
    this.busy.add(process);
    think(() => {
      if (!process.membership.member?.history) return this.play(process, turns, isPatient);
      process.send();
      let isOpen = true;
      const withdraw = process.acquire(isPatient(), (grant) => {
        isOpen = false;
        if (!grant) return again();
        process.send();
        think(() => {
          process.send();
          process.release(grant, again);
        });
      });
      if (isPatient()) return;
      think(() => {
        if (!isOpen) return;
        withdraw();
        again();
      });
    });
  }

  /** Keeps about `size` members playing, and harms one now and then for `forMs`. */
  churn(size: number, forMs: number, everyMs = 700): void {
    const { random, scheduler } = this;
    const endMs = scheduler.nowMs + forMs;
    const refill = (): void => {
      while (this.survivors.length < size) this.play(this.add(), Infinity, () => random.chance(0.8));
      scheduler.after(random.between(0, 2 * everyMs), harm);
    };
    const harm = (): void => {
      if (scheduler.nowMs > endMs) return;
      const victim = this.survivors.length > 0 ? random.pick(this.survivors) : undefined;
      const fault = random.pick(["kill", "leave", "pause", "cut"] as const);
      if (fault === "kill" || fault === "leave") victim?.[fault]();
      else victim?.[fault](random.between(0, 1.5 * GROUP_LEASE_MS));
      refill();
    };
    refill();
  }

  /** All who are in the group have done their turns, are in one view that lists just them, and have the same entries. */
  get isSettled(): boolean {
    const { survivors } = this;
    const states = survivors.map(({ membership: { member } }) =>
      member?.isRunning && member.pending.isIdle && member.view.members.length === survivors.length
        ? `${member.view.number} ${member.history?.position}`
        : undefined,
    );
    return states.every((state) => state && state === states[0]) && !survivors.some((one) => this.busy.has(one));
  }

  settle(withinMs: number): void {
    const { scheduler } = this;
    const deadlineMs = scheduler.nowMs + withinMs;
    while (!this.isSettled) {
      if (scheduler.nowMs > deadlineMs) throw new Violation("progress", `a group was not served in ${withinMs} ms`);
      scheduler.runUntil(scheduler.nowMs + POLL_MS);
    }
  }

  /** Lets the turns under way end, and checks every guarantee. Gives the number of grants. */
  finish(withinMs: number): number {
    this.isRunning = false;
    this.settle(withinMs);
    checkHoldings(this.holdings);
    checkTranscripts(this.survivors.map(({ member, heard, sent }) => ({ id: member.self.id, heard, sent })));
    for (const process of this.survivors) process.leave();
    return this.holdings.length;
  }
}

/** A process with one member: the real GroupMembership and Member, and a program that notes what it is told. */
class SimMember {
  readonly membership: GroupMembership;
  heard: GroupDelivery[] = [];
  readonly sent: boolean[] = [];
  holding: Holding | undefined;
  /** Its connections to other members are held up, but not that to the cluster. */
  isCut = false;
  isKilled = false;
  private held: (() => void)[] | undefined;
  private readonly machine: SimPeer;
  private isFlushDue = false;

  constructor(
    private readonly group: GroupWorkload,
    private readonly client: GroupClient,
  ) {
    this.machine = new SimPeer(group.peers, { isCut: () => this.isCut, run: (event) => this.step(event) });
    const listener = this.machine.listenNow("10.0.1.1", (wire) => this.membership.accept(wire));
    this.membership = new GroupMembership(client.lease, {
      group: "class",
      name: "a simulated member",
      address: listener.address,
      stallMs: STALL_MS,
      application: {
        deliver: ({ member, bytes }, position, hasFloor) =>
          void this.heard.push({ from: member, serial: Number(String(bytes)), position, hasFloor }),
        snapshot: () => Buffer.from(JSON.stringify(this.heard)),
        restore: (snapshot) => {
          this.heard = JSON.parse(String(snapshot));
        },
        onChange: () => {},
      },
      dial: (peer, events) => this.machine.dial(peer, events),
      wake: () => this.wake(),
      onEnd: () => {
        listener.close();
        this.stopHolding();
      },
    });
    this.membership.join();
    const tick = (): void => {
      this.membership.tick();
      if (!this.membership.isFinished) this.after(TICK_MS, tick);
    };
    this.after(TICK_MS, tick);
  }

  get member(): TreeMember {
    return this.membership.member as TreeMember;
  }

  get isIn(): boolean {
    return !this.isKilled && !this.membership.ended;
  }

  after(delayMs: number, event: () => void): void {
    this.group.scheduler.after(delayMs, () => this.run(event));
  }

  private run(event: () => void): void {
    if (this.held) this.held.push(event);
    else if (!this.isKilled) event();
  }

  private step(event: () => void): void {
    this.group.onStep();
    this.run(event);
  }

  private wake(): void {
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    this.group.scheduler.after(0, () =>
      this.step(() => {
        this.isFlushDue = false;
        this.membership.flush();
      }),
    );
  }

  send(): void {
    const serial = this.sent.push(this.holding !== undefined);
    this.member.pending.send(Buffer.from(String(serial)), () => {});
    this.wake();
  }

  /** Returns a function that withdraws the request. */
  acquire(mayWait: boolean, done: (grant: FloorGrant | undefined) => void): () => void {
    const askedMs = this.group.scheduler.nowMs;
    const withdraw = this.member.pending.acquire(mayWait, (grant) => {
      this.membership.review();
      if (!this.isIn) return;
      if (grant) {
        for (const process of this.group.processes) process.noteLapse();
        const times = { askedMs, fromMs: this.group.scheduler.nowMs, untilMs: Infinity };
        this.holding = { name: "the floor", mode: "exclusive", token: tokenOf(grant), ...times };
        this.group.holdings.push(this.holding);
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
    if (this.holding) this.holding.untilMs = this.group.scheduler.nowMs;
    this.holding = undefined;
  }

  leave(): void {
    this.after(0, () => this.membership.end(new IdpsError("CLOSED", "It left.")));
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
    this.group.scheduler.after(forMs, () => {
      this.held = undefined;
      this.client.setPaused(false);
      for (const event of held) this.run(event);
    });
  }

  cut(forMs: number): void {
    this.isCut = true;
    this.group.scheduler.after(forMs, () => {
      this.isCut = false;
    });
  }
}
