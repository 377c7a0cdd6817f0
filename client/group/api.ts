// The public types of `cluster.group()`.
import type { WaitOptions } from "../connection/wait-options.js";

export interface GroupMember {
  /** Never used again, even if the same process joins anew. */
  readonly id: number;
  readonly name: string;
}

export interface GroupMessage<Value = unknown> {
  readonly value: Value;
  readonly from: GroupMember;
  /** Its place in the group's order, the same for every member. Changes of the floor take places too. */
  readonly position: number;
  /** Its sender had the floor at that place. Every member sees the same. */
  readonly hasFloor: boolean;
}

/** The hooks are synchronous. If `onMessage`, `restore` or `onChange` throws, the member is out of the group. */
export interface GroupOptions<Value = unknown, State = unknown> extends WaitOptions {
  /** What the others see this member as. Default: its process and machine. */
  readonly as?: string | undefined;
  /** How long a neighbour in the tree may be silent before this member has it dropped. Default: 2 s. */
  readonly stallMs?: number | undefined;
  /** Gets every message in order, this member's own too. It may be called before `group` has resolved. */
  readonly onMessage?: ((message: GroupMessage<Value>) => void) | undefined;
  /** Gives the state that the messages so far have made, for a member that joins. */
  readonly snapshot?: (() => State) | undefined;
  /** Takes another member's snapshot, before any message. A group's first member gets none. */
  readonly restore?: ((state: State) => void) | undefined;
  /** The members or the floor's holder may have changed. */
  readonly onChange?: ((group: Group<Value>) => void) | undefined;
}

/** A group's floor, while this member holds it. */
export interface Floor extends AsyncDisposable {
  /** Larger at every grant in this group. */
  readonly token: bigint;
  /** Aborts when the floor may be lost, before anyone else can be granted it. */
  readonly signal: AbortSignal;
  /** An earlier holder went without releasing it, and none has released it since. */
  readonly abandoned: boolean;
  /** How many connections the request and its grant crossed. */
  readonly hops: number;
  /** Messages that were sent before this still count as sent with the floor. Releasing twice is harmless. */
  release(options?: WaitOptions): Promise<void>;
}

/** One membership of a group. */
export interface Group<Value = unknown> extends AsyncDisposable {
  readonly name: string;
  readonly self: GroupMember;
  /** The tree, breadth first: the root, its two children, and so on. */
  readonly members: readonly GroupMember[];
  /** Who has the floor, as far as this member has heard. */
  readonly holder: GroupMember | undefined;
  /** Aborts when this member is out of the group. */
  readonly signal: AbortSignal;
  /** Multicasts a value, and gives its position once this member has delivered it. */
  send(value: Value, options?: WaitOptions): Promise<number>;
  /** Waits for the floor: first come, first served. A `timeoutMs` of 0 does not wait for another holder. */
  acquire(options?: WaitOptions): Promise<Floor>;
  /** As `acquire`, but gives undefined rather than wait for another holder. */
  tryAcquire(options?: WaitOptions): Promise<Floor | undefined>;
  /** Gives up the floor, allows a second for this member's messages to reach all, and leaves. */
  leave(): Promise<void>;
}
