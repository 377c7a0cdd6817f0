// Keeps this client in the cluster's list of a group's members, under its lease, and passes on each new view.
import { NO_BYTES, type Reader, Writer } from "../../core/bytes.js";
import type { Address } from "../../core/cluster.js";
import { IdpsError } from "../../core/errors.js";
import { LEASE_MARGIN } from "../../locks/direct.js";
import { Ending, Space } from "../../locks/table/model.js";
import { type Application, TreeMember } from "../../locks/tree/member.js";
import type { TreeEnv, TreeSocket, TreeSocketEvents } from "../../locks/tree/neighbours.js";
import { changed, type GroupPeer, readChange, readPeer, readView, writePeer } from "../../locks/tree/view.js";
import { Notice, Op, Opening } from "../../protocol/requests.js";
import type { Lease } from "../locks/lease.js";
import { LockOwner } from "../locks/lock-owner.js";
import { CallbackRequest } from "../session/request-queue.js";

interface MembershipOptions extends Pick<TreeEnv, "stallMs" | "dial" | "wake"> {
  readonly group: string;
  readonly name: string;
  readonly address: Address;
  readonly application: Application;
  /** Said once, and before the cluster can let anyone else have the floor. */
  onEnd(error: Error): void;
}

export function refuseSocket(socket: TreeSocket): TreeSocketEvents {
  socket.close();
  return { onPacket() {}, onActivity() {}, onClose() {} };
}

export class GroupMembership {
  member: TreeMember | undefined;
  ended: Error | undefined;
  private readonly owner: LockOwner;
  private releaseMs = Infinity;

  constructor(
    private readonly lease: Lease,
    private readonly options: MembershipOptions,
  ) {
    this.owner = new LockOwner(lease, "lock", (error) => this.onLeaseLost(error));
  }

  /** It has ended, and needs no more ticks. */
  get isFinished(): boolean {
    return this.ended !== undefined && this.releaseMs === Infinity;
  }

  join(): void {
    const { group, name, address } = this.options;
    this.lease.listeners.set(this.owner.number, (kind, r) => this.onNotice(kind, r));
    this.owner.acquire({ keys: [Space.group + group], mode: "shared", type: 1, mayWait: true }, ({ error }) => {
      if (error) return this.end(error);
      const body = writePeer(new Writer().string(group), { id: 0, name, ...address });
      this.request(Op.joinGroup, body, (refusal) => refusal && this.end(refusal));
    });
  }

  /** Ends the membership if its lease has lapsed. After a pause, this must come before anything else that is done. */
  review(): void {
    this.owner.review();
  }

  /** A child can hear of this member before it does itself, and then calls again. */
  accept(socket: TreeSocket): TreeSocketEvents {
    return this.member?.neighbours.accept(socket) ?? refuseSocket(socket);
  }

  flush(): void {
    this.review();
    this.member?.flush();
  }

  tick(): void {
    this.review();
    if (!this.ended) this.member?.tick();
    else if (this.lease.terms.nowMs() >= this.releaseMs) this.release();
  }

  /** If it has the floor, the holder first gets as long to stop as a lapsing lease would give it. */
  end(error: Error): void {
    if (this.ended) return;
    const { member, lease } = this;
    this.ended = error;
    lease.listeners.delete(this.owner.number);
    member?.stop();
    this.options.onEnd(error);
    if (!member || member.history?.holder?.member !== member.self.id) this.release();
    else this.releaseMs = lease.terms.nowMs() + lease.terms.leaseMs * LEASE_MARGIN;
  }

  private release(): void {
    this.releaseMs = Infinity;
    this.owner.end(Ending.rollBack);
  }

  private onLeaseLost(error: IdpsError): void {
    const why = "could not renew its lease in time. It was paused, or cut off from the hosts";
    const isSessionOver = error.code !== "LOCK_LOST";
    this.end(isSessionOver ? error : this.dropped(why));
    // There is nothing left to hold on to, and ticks would keep a closed client's process alive.
    if (isSessionOver) this.releaseMs = Infinity;
  }

  private dropped(why: string): IdpsError {
    const group = JSON.stringify(this.options.group);
    return new IdpsError("LOCK_LOST", `This member is out of the group ${group}: it ${why}. Join again.`);
  }

  private onNotice(kind: number, r: Reader): void {
    const { member, options } = this;
    if (kind === Notice.groupView) {
      const view = readView(r, () => readPeer(r));
      const { stallMs, dial, wake, application } = options;
      // If the request fails, the member accuses again.
      const accuse = (number: number, id: number): void =>
        this.request(Op.accuseMember, new Writer().uint(number).uint(id), () => {});
      const env = { stallMs, dial, wake, accuse, nowMs: this.lease.terms.nowMs };
      this.member = new TreeMember(view.members.at(-1) as GroupPeer, env, application);
      this.member.setView(view);
    } else if (member) {
      const view = changed(member.view, readChange(r));
      if (view.members.some(({ id }) => id === member.self.id)) member.setView(view);
      else {
        const { ip, port } = options.address;
        this.end(this.dropped(`stalled, or another member could not reach it at ${ip}:${port} or be reached by it`));
      }
    }
  }

  private request(op: number, body: Writer, done: (error: Error | undefined) => void): void {
    const head = new Writer().uint(this.owner.number).uint(0).u8(Opening.none).raw(body.finish());
    const request = new CallbackRequest(op, head.finish(), NO_BYTES, Infinity);
    request.urgency = "urgent";
    request.onEnd = ({ error }) => done(error);
    this.lease.sender.submit(request);
  }
}
