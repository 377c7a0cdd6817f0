import { expect, it } from "vitest";
import { removeHost, setCoterie } from "../../dist/kernel/admin/membership-changes.js";
import { allUp, cluster, failure, load, QUICK_PACE, settle } from "../support/world.js";
import { apply, askFor, membershipOf, SERVERS } from "./coterie-rig.js";

/** Cuts `side` off from the other hosts. Clients still reach both sides. */
function split(world, side) {
  for (const { self } of world.hosts)
    for (const id of side.includes(self.id) ? [] : side) {
      world.network.cutPair("all", id, self.id);
      world.network.cutPair("all", self.id, id);
    }
}

const leaders = (world) => world.hosts.filter(({ kernel }) => kernel?.order.leading).map(({ self }) => self.id);

it("serves on two hosts of five, after a power loss too, while the other three elect nobody", () => {
  const { world, call } = cluster({ voters: 5, pace: QUICK_PACE });
  apply(world, SERVERS);
  call("Register", "r", "write", 2);
  settle(world);
  split(world, [1, 2]);
  for (const host of world.hosts) host.crash(true);
  for (const host of world.hosts) host.start();
  expect(call("Register", "r", "read")).toBe(2);
  call("Register", "r", "write", 4);
  expect(leaders(world).map((id) => id <= 2)).toEqual([true]);
  expect(() => setCoterie(world.sequencer.kernel, undefined)).toThrow(/None of the new quorums is up/);
  world.network.heal();
  apply(world, undefined);
  world.hosts[0].crash();
  world.hosts[1].crash();
  expect(call("Register", "r", "read")).toBe(4);
});

it("lets neither an old quorum nor a new one act alone in the middle of a change, and loses no call", () => {
  const { world } = cluster({ voters: 5 });
  const finish = load(world);
  world.run(50);
  const { sequencer } = world;
  const [mate, ...rest] = world.hosts.filter((host) => host !== sequencer).map(({ self }) => self.id);
  const quorums = [[sequencer.self.id, mate]];
  askFor(world, quorums);
  const { state } = sequencer.kernel.order;
  const position = state.log.membershipPosition;
  split(world, rest);
  world.run(300);
  expect([membershipOf(world.hosts[mate - 1]).coterie, state.commit < position]).toEqual([quorums, true]);
  // The three never heard of the change, and are still a quorum. Their log replaces it.
  expect(rest).toContain(world.sequencer.self.id);
  world.network.heal();
  world.until("the change being undone", () => membershipOf(sequencer).coterie === undefined);

  askFor(world, quorums);
  const isJoint = (host) => membershipOf(host).outgoing.length > 0;
  world.until("the first step", () => world.hosts.every(isJoint));
  split(world, rest);
  world.run(900);
  expect(leaders(world).filter((id) => rest.includes(id))).toEqual([]);
  world.network.heal();
  apply(world, quorums);
  expect(finish().filter(({ error }) => error)).toEqual([]);
});

it("certifies a checkpoint whose vouches become a quorum only by the change", () => {
  const { world, call } = cluster({ voters: 5, pace: QUICK_PACE });
  settle(world);
  const { sequencer } = world;
  const [mate, ...rest] = world.hosts.filter((host) => host !== sequencer);
  for (const { kernel } of rest) kernel.checkpoints.flush = () => {};
  call("Register", "r", "write", 2);
  const { ledger } = sequencer.kernel;
  world.until("two vouches", () => !ledger.checkpoint.certified && ledger.checkpoint.vouches.size === 2);
  const { checkpoint } = ledger;
  apply(world, [[sequencer.self.id, mate.self.id]]);
  for (const host of rest) host.crash();
  world.until("the certificate", () => checkpoint.certified !== undefined, 3000);
  expect(checkpoint.vouches.size).toBe(2);
});

it("stops a host that is a quorum by itself when its state is wrong, and not the healthy ones", () => {
  const { world, call } = cluster({ pace: QUICK_PACE });
  const [lone] = world.hosts;
  apply(world, [[1]]);
  settle(world);
  world.tainted.add(lone);
  lone.kernel.ledger.sessionCount += 100;
  call("Register", "r", "write", 2);
  world.until("a fail-stop", () => world.hosts.some(({ kernel }) => !kernel), 2000);
  expect(lone.lastStop.message).toMatch(/accused by (h2, h3|h3, h2) .* its checkpoint differs/);
  lone.start();
  allUp(world);
  expect(call("Register", "r", "read")).toBe(2);
});

it("takes a wiped host that is in every quorum back only when all voters are there", () => {
  const { world, client, call } = cluster({ voters: 4 });
  const [hub, , , spare] = world.hosts;
  apply(world, SERVERS.slice(0, 2));
  call("Register", "r", "write", 2);
  for (const host of [hub, spare]) host.crash(true);
  hub.disk.wipe();
  hub.start();
  client.timeoutMs = 1000;
  expect(failure(world, client.call("Register", "r", "read"))).toBeDefined();
  spare.start();
  allUp(world);
  client.timeoutMs = 5000;
  expect(call("Register", "r", "read")).toBe(2);
});

it("refuses what is no coterie of the voters, and drops a removed host's quorums", () => {
  const { world } = cluster({ observers: 1 });
  const change = (quorums) => () => setCoterie(world.sequencer.kernel, quorums);
  expect(change([[1, 2], [3]])).toThrow(/do not intersect/);
  expect(change([[1, 4]])).toThrow(/h4 has no vote/);
  expect(change([])).toThrow(/no quorum/);
  expect(change([[]])).toThrow(/is empty/);
  apply(world, SERVERS.slice(0, 2));
  expect(() => removeHost(world.sequencer.kernel, "h1")).toThrow(/h1 is in every quorum/);
  world.until("the removal", () => world.sequencer && removeHost(world.sequencer.kernel, "h3") === "done");
  expect(membershipOf(world.sequencer).coterie).toEqual([[1, 2]]);
});
