import { Random } from "../core/random.js";
import { Violation } from "./checks/violation.js";
import { CooperationWorkload } from "./cooperation-workload.js";
import { GroupWorkload, groupClients } from "./group/workload.js";
import { DIRECT_LEASE_MS, LOCK_RULES, LockWorkload } from "./lock-workload.js";
import { FAULTS, type FaultName, Nemesis } from "./nemesis.js";
import { type Counts, Workload, workloadBundle } from "./workload.js";
import { World, type WorldOptions } from "./world.js";

const FAULT_MS = 2000;
const HEAL_MS = 30_000;

/** Any two replicas can outvote a wrong one. */
const VOTED: readonly Counts[] = [
  [],
  [
    [3, 2],
    [3, 2],
    [3, 2],
    [3, 2],
  ],
];
const MIXED: readonly Counts[] = [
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

export interface SeedResult {
  readonly acknowledged: number;
  /** Equal for equal seeds. */
  readonly position: number;
  readonly checksum: number;
  readonly counts: ReadonlyMap<string, number>;
}

/** Each seed uses only some kinds of fault, so that the rarer meetings of two or three are not drowned by the rest. */
function plan(
  seed: number,
  only: readonly FaultName[] | undefined,
): { options: WorldOptions; faults: FaultName[]; counts: Counts } {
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
    voters: random.pick([3, 3, 3, 3, 4, 5]),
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
  return { options, faults, counts: random.pick(faults.includes("wrong replica") ? VOTED : [...VOTED, ...MIXED]) };
}

/** Runs a cluster under faults, heals it, demands progress, and checks every promise. Throws if one was broken. */
export function runSeed(seed: number, trace?: (line: string) => void, only?: readonly FaultName[]): SeedResult {
  const { options, faults, counts } = plan(seed, only);
  const world = new World({ ...options, trace });
  const { random } = world;
  world.note("plan", JSON.stringify({ ...options, faults, counts }));
  world.startAll();
  const operator = world.client();
  world.result(operator.deploy(workloadBundle(counts)));

  const cooperation = new CooperationWorkload(world);
  if (faults.includes("server death") || random.chance(0.25)) cooperation.start(random.pick([60, 150]));
  const workload = new Workload(world, {
    thinkMs: random.pick([20, 60, 150]),
    largestPadding: random.pick([10, 4000, 100_000]),
  });
  for (const name of ["c1", "c2", "c3"]) {
    const client = world.client(random.chance(0.6) ? random.pick(world.members) : undefined);
    client.timeoutMs = random.pick([300, 10_000, 10_000]);
    for (let chains = 1 + random.below(3); chains > 0; chains--) workload.drive(client, name);
  }
  const locking = new LockWorkload(world, random.pick([20, 60, 150]));
  if (world.config.locks.length > 0 || faults.some((fault) => fault.startsWith("client ")) || random.chance(0.4))
    for (let count = 0; count < 2; count++) locking.addClient();
  // By the seed and not by a draw, so that the other seeds play as they would without it.
  const group = seed % 16 === 0 ? new GroupWorkload(world.scheduler, random, groupClients(world), 300) : undefined;
  group?.churn(4, FAULT_MS);
  const nemesis = new Nemesis(world, faults, random.pick([30, 80, 200]), {
    "bad code": () => workload.misbehave(operator),
    redeploy: () => void operator.deploy(workloadBundle(counts, 1 + random.below(2))),
    "server death": () => cooperation.killServer(),
    "client death": () => locking.killClient(),
    "client cut": () => locking.cutClient(),
  });
  world.run(FAULT_MS);

  nemesis.heal();
  const whole = (): boolean => nemesis.settled && world.members.every((host) => world.isUp(host));
  world.until("healing", whole, HEAL_MS);
  workload.running = locking.running = cooperation.running = false;
  const outstanding = workload.all.filter(({ done }) => !done);
  world.until(
    "the last calls",
    () => locking.isIdle && cooperation.isIdle && outstanding.every(({ done }) => done),
    HEAL_MS,
  );
  if (group) world.count("floor granted", group.finish(HEAL_MS));
  // With a deadline so far off, and the faults over, a call has no excuse.
  const starved = outstanding.find(({ startMs, endMs, error }) => error && endMs - startMs >= 10_000);
  if (starved) throw new Violation("progress", `a call made at ${Math.round(starved.startMs)} ms was never answered`);
  // A new client, since the faults may rightly have ended the sessions of the others.
  const reader = world.client();
  workload.check(reader);
  // A quorum lock's tokens rest on the hosts' disks, or else on their clocks.
  const forgets = world.config.durability === "memory" || faults.includes("wipe");
  locking.check(reader, !(forgets && faults.includes("clock jump")));
  cooperation.check(reader);

  const ledgers = (): Set<string> =>
    new Set(world.members.map(({ kernel }) => `${kernel?.ledger.position} ${kernel?.ledger.history.checksum}`));
  const saved = (): boolean => world.members.every(({ kernel }) => kernel?.ledger.directory.saving.size === 0);
  world.until("agreeing", () => whole() && ledgers().size === 1 && saved(), HEAL_MS);
  const { ledger, admin } = world.members[0]?.kernel ?? {};
  world.count("term", world.order.terms);
  world.count("outvoted", admin?.report().outvotedCount ?? 0);
  return {
    acknowledged: workload.acknowledged,
    position: ledger?.position ?? 0,
    checksum: ledger?.history.checksum ?? 0,
    counts: world.counts,
  };
}
