// Draws from a seed the shape of its cluster and the kinds of fault that it meets.
import { TIMINGS } from "../../core/cluster.js";
import { Random } from "../../core/random.js";
import { FAULTS, type FaultName, isRingFault, RING_FAULTS } from "../faults/names.js";
import type { ReplicaCounts } from "../workloads/calls.js";
import { DIRECT_LEASE_MS, LOCK_RULES } from "../workloads/lock-mix.js";
import type { WorldOptions } from "../world/world.js";

interface SeedPlan {
  /** The seed concentrates on ring locks. */
  readonly isRing: boolean;
  readonly faultMs: number;
  readonly options: WorldOptions;
  /** The cluster is founded by `options.voters`, and grown to this many hosts before the faults begin. */
  readonly hosts: number;
  readonly faults: readonly FaultName[];
  readonly counts: ReplicaCounts;
  /** How many hosts may compute wrongly: fewer than any valid count. */
  readonly liars: number;
}

/** Any two replicas can outvote a wrong one. */
const VOTED: readonly ReplicaCounts[] = [[], Array.from({ length: 4 }, () => [3, 2])];
const THREE_OF_FIVE: ReplicaCounts = Array.from({ length: 5 }, () => [5, 3]);
const MIXED: readonly ReplicaCounts[] = [
  [
    [3, 1],
    [2, 2],
    [3, 2],
    [1, 1],
  ],
  [
    [1, 1],
    [3, 1],
    [2, 1],
    [3, 3],
  ],
];

/** Each seed uses only some kinds of fault, so that rare combinations of two or three are not drowned by the rest. */
function mixedPlan(seed: number, only?: readonly FaultName[]): SeedPlan {
  const random = new Random(seed, 1);
  const share = random.pick([0.15, 0.3, 0.6]);
  const drawn = only ? [...only] : FAULTS.filter(() => random.chance(share));
  // Among replicas that all differ, nothing can tell which of them is on a faulty host.
  const faults =
    drawn.includes("bad code") && drawn.includes("wrong replica")
      ? drawn.toSpliced(drawn.indexOf(random.pick(["bad code", "wrong replica"])), 1)
      : drawn;
  if (!only) faults.push(random.pick<FaultName>(["crash", "cut host", "pause"]));
  const options: WorldOptions = {
    seed,
    // Only five voters can have two hosts with the same wrong delivery.
    voters: random.pick(faults.includes("wrong delivery") ? [3, 4, 5, 5, 5] : [3, 3, 3, 3, 4, 5]),
    observers: random.pick([0, 0, 0, 1]),
    lans: random.chance(0.85) ? 2 : 1,
    config: {
      mode: random.pick(["broadcast", "unicast"] as const),
      durability: random.chance(0.9) ? "disk" : "memory",
      sessionMs: random.pick([1000, 30_000, 30_000]),
      leaseMs: DIRECT_LEASE_MS,
      locks: random.chance(0.3) || only?.includes("client cut") ? LOCK_RULES : [],
    },
    pace: {
      roundWeight: random.pick([4000, 40_000, 1e7]),
      roundMs: random.pick([200, 5000]),
      quietMs: random.pick([100, 1000]),
      keptLogBytes: random.pick([0, 1e6]),
      batchBytes: random.pick([1, 500, 1e5]),
    },
  };
  const counts = random.pick(faults.includes("wrong replica") ? VOTED : [...VOTED, ...MIXED]);
  const plan = { isRing: false, faultMs: 2000, options, hosts: options.voters, faults, counts, liars: 1 };
  if (faults.includes("wrong replica") && !faults.includes("membership") && random.chance(0.3))
    return { ...plan, options: { ...options, voters: 5 }, hosts: 5, counts: THREE_OF_FIVE, liars: 2 };
  // Zeros matter most to a founder whose log still has the changes of membership, so a search for them favours that.
  const isAimed = only?.includes("zeroed log");
  if (random.chance(isAimed ? 0.3 : 0.75)) return plan;
  const pace = isAimed ? { ...options.pace, roundWeight: 1e7, roundMs: 5000, quietMs: 1000 } : options.pace;
  const small = { ...options, pace, voters: random.pick([1, 1, 2]), observers: 0 };
  // Three hosts are needed to outvote a replica, and by the rules for locks.
  const staysSmall = !faults.includes("wrong replica") && options.config?.locks?.length === 0 && random.chance(0.4);
  return { ...plan, options: small, ...(staysSmall && { hosts: small.voters, counts: [] }) };
}

/**
 * A ring serves only between changes of view, and a change takes over a second at the usual timing. So this has few
 * faults, a long time for them, short leases, and a cluster that is quick to give up on a host.
 */
function ringPlan(seed: number, only?: readonly FaultName[]): SeedPlan {
  const { options, faults: mixed, counts, liars } = mixedPlan(seed, only);
  const random = new Random(seed, 2);
  const aimed = [random.pick(RING_FAULTS), ...RING_FAULTS.filter(() => random.chance(0.6))];
  // Servers would cost as much as the ring does.
  const others = mixed.filter((fault) => fault !== "server death");
  const faults = only ? mixed : [...new Set([...others, ...aimed, "client cut", "client death"] as const)];
  const config = {
    ...options.config,
    locks: LOCK_RULES,
    leaseMs: random.pick([400, 800]),
    timing: { ...TIMINGS.fast, awayMs: random.pick([50, 150]) },
  };
  // Only five voters keep a quorum without both managers of a name.
  const voters = liars > 1 ? 5 : random.pick([3, 4, 5, 5, 5]);
  return { isRing: true, faultMs: 5000, options: { ...options, voters, config }, hosts: voters, faults, counts, liars };
}

export function planSeed(seed: number, only?: readonly FaultName[]): SeedPlan {
  // By the seed and not by a draw, so that the other seeds play as they would without it.
  const isRing = only ? only.some(isRingFault) : seed % 16 === 12;
  return (isRing ? ringPlan : mixedPlan)(seed, only);
}
