import type { Random } from "../../core/random.js";
import { checkTranscripts } from "../checks/group.js";
import { checkHoldings, type Holding } from "../checks/locks.js";
import { Violation } from "../checks/violation.js";
import { SimPeers } from "../world/peer-network.js";
import type { Scheduler } from "../world/scheduler.js";
import type { World } from "../world/world.js";
import { type GroupClient, type Scene, SimProcess } from "./group-process.js";

export const GROUP_LEASE_MS = 2000;
const POLL_MS = 10;

export function groupClients(world: World): () => GroupClient {
  return () => {
    const client = world.client(undefined, GROUP_LEASE_MS);
    const setPaused = (isPaused: boolean): void => {
      client.isCut = isPaused;
    };
    return { lease: client.session.lease, setPaused, vanish: () => client.vanish() };
  };
}

/** Members of one group that send, and take turns with the floor. */
export class GroupWorkload implements Scene {
  readonly peers: SimPeers;
  readonly processes: SimProcess[] = [];
  readonly holdings: Holding[] = [];
  onStep = (): void => {};
  private readonly busy = new Set<SimProcess>();
  private isRunning = true;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly random: Random,
    private readonly newClient: () => GroupClient,
    private readonly thinkMs: number,
  ) {
    this.peers = new SimPeers(scheduler);
  }

  get survivors(): SimProcess[] {
    return this.processes.filter(({ isIn }) => isIn);
  }

  onGrant(): void {
    for (const process of this.processes) process.noteLapse();
  }

  add(): SimProcess {
    const process = new SimProcess(this, this.newClient());
    this.processes.push(process);
    return process;
  }

  /** Each turn is a message, a wait for the floor, two messages with it, and its release. */
  play(process: SimProcess, turns: number, isPatient = (): boolean => true): void {
    const think = (next: () => void): void =>
      process.after(this.random.between(0, this.thinkMs), () => process.isIn && next());
    const again = (): void => this.play(process, turns - 1, isPatient);
    if (turns === 0 || !this.isRunning) return void this.busy.delete(process);
    this.busy.add(process);
    think(() => {
      if (!process.seat.member?.history) return this.play(process, turns, isPatient);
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
    const states = survivors.map(({ seat: { member } }) =>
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

  /** Lets the turns under way end, and checks every promise. Gives the number of grants. */
  finish(withinMs: number): number {
    this.isRunning = false;
    this.settle(withinMs);
    checkHoldings(this.holdings);
    checkTranscripts(this.survivors.map(({ member, heard, sent }) => ({ id: member.self.id, heard, sent })));
    for (const process of this.survivors) process.leave();
    return this.holdings.length;
  }
}
