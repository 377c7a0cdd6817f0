// Runs one simulation: puts a cluster under load and faults, heals it, demands progress, and checks every
// guarantee. It throws if one was broken.
import { Violation } from "./checks/violation.js";
import { type FaultName, isRingFault } from "./faults/names.js";
import { Nemesis } from "./faults/nemesis.js";
import { RingNemesis } from "./faults/ring-faults.js";
import { planSeed } from "./seeds/plan.js";
import { CallWorkload, workloadBundle } from "./workloads/calls.js";
import { GroupWorkload, groupClients } from "./workloads/group.js";
import { drawNames, generalMix, ringMix } from "./workloads/lock-mix.js";
import { LockWorkload } from "./workloads/locks.js";
import { PipelineWorkload } from "./workloads/pipeline.js";
import { Operator } from "./world/operator.js";
import { World } from "./world/world.js";

const HEAL_MS = 30_000;

export interface SeedResult {
  readonly acknowledged: number;
  /** Equal for equal seeds. */
  readonly position: number;
  readonly checksum: number;
  readonly counts: ReadonlyMap<string, number>;
}

export async function runSeed(
  seed: number,
  trace?: (line: string) => void,
  only?: readonly FaultName[],
): Promise<SeedResult> {
  const { isRing, faultMs, options, hosts, faults, counts, liars } = planSeed(seed, only);
  const world = new World({ ...options, trace });
  const { random } = world;
  world.note("plan", JSON.stringify({ ...options, hosts, faults, counts }));
  world.hasRightTime = !faults.includes("clock jump") && !faults.includes("all clocks wrong");
  world.startAll();
  new Operator(world).growTo(hosts);
  const deployer = world.client();
  world.result(deployer.deploy(workloadBundle(counts)));

  const pipeline = new PipelineWorkload(world);
  // A ring seed makes only enough calls to keep checkpoints coming.
  if (faults.includes("server death") || (!isRing && random.chance(0.25))) pipeline.start(random.pick([60, 150]));
  const workload = new CallWorkload(world, {
    thinkMs: isRing ? 400 : random.pick([20, 60, 150]),
    largestPadding: random.pick([10, 4000, 100_000]),
  });
  for (const name of isRing ? ["c1"] : ["c1", "c2", "c3"]) {
    const client = world.client(random.chance(0.6) ? random.pick(world.members) : undefined);
    client.timeoutMs = random.pick([300, 10_000, 10_000]);
    for (let chains = 1 + random.below(3); chains > 0; chains--) workload.drive(client, name);
  }
  const names = isRing ? drawNames(world) : [];
  const mix = isRing ? ringMix(world, names) : generalMix(world, random.pick([20, 60, 150]));
  const locking = new LockWorkload(world, mix);
  if (world.config.locks.length > 0 || faults.some((fault) => fault.startsWith("client ")) || random.chance(0.4))
    for (let count = 0; count < (isRing ? 4 : 2); count++) locking.addClient();
  // By the seed and not by a draw, so that the other seeds play as they would without it.
  const group =
    !isRing && seed % 16 === 0 ? new GroupWorkload(world.scheduler, random, groupClients(world), 300) : undefined;
  group?.churn(4, faultMs);
  const unaimed = faults.filter((fault) => !isRingFault(fault));
  const everyMs = random.pick(isRing ? [250, 800] : [30, 80, 200]);
  const nemesis = new Nemesis(
    world,
    { faults: unaimed, everyMs, liars },
    {
      "bad code": () => workload.misbehave(deployer),
      redeploy: () => void deployer.deploy(workloadBundle(counts, 1 + random.below(2))),
      "server death": () => pipeline.killServer(),
      "client death": () => locking.killClient(),
      "client cut": () => locking.cutClient(),
    },
  );
  if (isRing) new RingNemesis(world, nemesis, faults, locking, names);
  await world.play(faultMs);

  nemesis.heal();
  const whole = (): boolean => nemesis.settled && world.members.every((host) => world.isUp(host));
  await world.playUntil("healing", whole, HEAL_MS);
  workload.running = locking.running = pipeline.running = false;
  const outstanding = workload.all.filter(({ done }) => !done);
  await world.playUntil(
    "the last calls",
    () => locking.isIdle && pipeline.isIdle && outstanding.every(({ done }) => done),
    HEAL_MS,
  );
  if (group) world.count("floor granted", group.finish(HEAL_MS));
  await locking.finish();
  // With a deadline so far off, and the faults over, no call may time out.
  const starved = outstanding.find(({ startMs, endMs, error }) => error && endMs - startMs >= 10_000);
  if (starved) throw new Violation("progress", `a call made at ${Math.round(starved.startMs)} ms was never answered`);
  // A new client, since the faults may rightly have ended the sessions of the others.
  const reader = world.client();
  workload.check(reader);
  // A quorum lock's tokens rest on the hosts' disks, or else on their clocks.
  const forgets = world.config.durability === "memory" || faults.includes("wipe") || faults.includes("forgotten vote");
  locking.check(reader, !forgets || (world.hasRightTime && !faults.includes("one wrong clock")));
  pipeline.check(reader);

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
