import type { TypeInfo } from "../work.js";
import type { Assignment, ObjectRecord, OwnerRecord, ReplyTo } from "./model.js";

// What objects set up to work with each other, with time, and with the world outside.

/** An object's subscription to a topic, or its offer of a capability. */
export interface Role {
  readonly id: number;
  readonly object: ObjectRecord;
  readonly key: string;
  readonly method: string;
  readonly bid: string;
  /** Larger for one that won a job later. */
  lastWon: number;
}

interface Pending {
  readonly id: number;
  readonly to: ReplyTo;
  /** The id of its alarm. */
  readonly deadline: number;
}

/** An object's call to a service. */
export interface Job extends Pending, Assignment {
  readonly is: "job";
  readonly service: string;
}

export type Standing = "asked" | "declined" | "failed" | number;

/** A job on offer to a capability. */
export interface Auction extends Pending {
  readonly is: "auction";
  readonly capability: string;
  readonly job: Buffer;
  /** By object. A number is its bid. */
  readonly standings: Map<number, Standing>;
  /** How many of them are "asked". In no checkpoint. */
  asked: number;
  /** Some object's method for the job has run, and thrown. */
  hasRun: boolean;
  /** The object that is doing the job, or 0. */
  winner: number;
  /** The alarm that ends the present round of bids, and how many have ended. */
  roundEnd: number;
  rounds: number;
  lastFailure: string;
}

/** A deploy that takes effect once every object of the types with new versions has migrated. */
export interface Upgrade extends Pending {
  readonly is: "upgrade";
  readonly code: number;
  readonly types: readonly TypeInfo[];
  readonly tenant: OwnerRecord;
  /** Objects through this id have been asked to migrate. */
  cursor: number;
  readonly unanswered: Set<number>;
  /** The objects that come after the cursor, the last first. In no checkpoint. */
  todo?: ObjectRecord[];
}

/** Work that the ledger carries on for someone who waits. As a `Caller`, it has its own id where an object's would be. */
export type Errand = Job | Auction | Upgrade;

export const versionOf = (info: TypeInfo): number => info.version ?? 1;

export function migrates({ types }: Pick<Upgrade, "types">, deployed: TypeInfo): boolean {
  return types.some((info) => info.name === deployed.name && versionOf(info) !== versionOf(deployed));
}
