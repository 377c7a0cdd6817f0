import { expect, it } from "vitest";
import { apply, askFor, membershipOf, SERVERS } from "../kernel/coterie-rig.js";
import { allUp, cluster, load, QUICK_PACE } from "../support/world.js";

// Each has a quorum that shares no host with one of the next.
const PLANS = [SERVERS, [[5]], SERVERS.slice(0, 2), [[4, 5]], undefined];

it.each([1, 2, 3, 4])("keeps every promise while hosts fail during changes of coterie (seed %i)", (seed) => {
  const { world } = cluster({ seed, voters: 5, pace: QUICK_PACE });
  const { random, network, hosts } = world;
  const finish = load(world, [undefined, hosts[3]], { thinkMs: 40 });
  for (const quorums of PLANS) {
    world.until("the change beginning", () => askFor(world, quorums) || isChanging(world));
    world.run(random.pick([0, 0.5, 2, 20]));
    const victims = hosts.filter((host) => random.chance(host === world.sequencer ? 0.7 : 0.3));
    const isCut = random.chance(0.5);
    for (const victim of victims) {
      if (!isCut) victim.crash(true);
      for (const { self } of isCut ? hosts.filter((host) => !victims.includes(host)) : []) {
        network.cutPair("all", victim.self.id, self.id);
        network.cutPair("all", self.id, victim.self.id);
      }
    }
    world.run(random.between(100, 400));
    network.heal();
    for (const victim of victims) victim.start();
    apply(world, quorums);
    allUp(world);
    expect(membershipOf(world.sequencer).coterie).toEqual(quorums);
  }
  expect(finish().filter(({ error }) => !error).length).toBeGreaterThan(10);
});

const isChanging = ({ sequencer }) => sequencer !== undefined && membershipOf(sequencer).outgoing.length > 0;
