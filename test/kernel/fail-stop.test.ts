import { describe, expect, test } from "vitest";
import { TIMINGS } from "../../dist/core/cluster.js";
import { DELIVERY_FAULTS } from "../../dist/protocol/faults.js";
import { Operator } from "../../dist/sim/world/operator.js";
import { allUp, cluster, load, QUICK_PACE, settle } from "../support/world.js";

// The world itself fails a test in which a host stops that was given no fault.
const stopOf = (world, host) => {
  world.until(`${host.name} stopping`, () => !host.kernel);
  return host.lastStop;
};

const FIRST_WINS = [
  [3, 1],
  [3, 1],
  [1, 1],
  [1, 1],
];

describe.each([3, 5])("among %i hosts", (voters) => {
  test.each(
    DELIVERY_FAULTS.flatMap((fault) => [
      [fault, "follower"],
      [fault, "sequencer"],
    ]),
  )("%s stops a %s, and no client sees its results", (fault, role) => {
    // With valid count 1 and clients on the faulty host, only the checksum stands between them and its results.
    const { world, followers } = cluster({ voters, counts: FIRST_WINS, pace: QUICK_PACE });
    const faulty = role === "sequencer" ? world.sequencer : followers()[0];
    const finish = load(world, [faulty, faulty, undefined], { thinkMs: 4 });
    world.run(100);
    const position = faulty.kernel.ledger.position + 1;
    world.spoilDelivery(faulty, fault);

    const { kind, message } = stopOf(world, faulty);
    expect(kind).toBe("fail-stop");
    const [, accusers, at] = /accused by (.+) at position (\d+)/.exec(message);
    expect(accusers.split(", ").length).toBeGreaterThan(voters / 2);
    expect(accusers).not.toContain(faulty.name);
    expect(Number(at)).toBeGreaterThanOrEqual(position);

    faulty.start();
    allUp(world);
    world.run(100);
    expect(finish().filter(({ error }) => error)).toEqual([]);
  });
});

test("100 hosts with M = 49 stop 48 faulty ones at once, and no other", () => {
  const config = { failureNotices: 49, timing: TIMINGS.relaxed };
  const { world, call } = cluster({ voters: 100, config, trace: undefined });
  const faulty = [world.sequencer, ...world.hosts.filter((host) => host !== world.sequencer).slice(0, 47)];
  for (const [index, host] of faulty.entries()) world.spoilDelivery(host, DELIVERY_FAULTS[index % 4]);
  expect(call("Journal", "j", "append", "", 2)).toBe(1);
  for (const host of faulty) {
    expect(
      /accused by (.+) at position/.exec(stopOf(world, host).message)[1].split(", ").length,
    ).toBeGreaterThanOrEqual(49);
  }
  expect(call("Journal", "j", "list")).toEqual([2]);
  expect(world.hosts.filter(({ kernel }) => kernel)).toHaveLength(52);
});

test("a host that cannot be stopped is still ignored, and its one notice stops nobody", () => {
  const { world, client, followers, logged } = cluster();
  const [faulty, absent] = followers();
  absent.crash();
  world.spoilDelivery(faulty, "drop-delivery");
  world.run(2000);
  expect(logged(new RegExp(`${faulty.name}: .* different cumulative checksum`))).not.toEqual([]);
  expect([faulty.kernel, world.members.filter(({ kernel }) => kernel).length]).toEqual([expect.anything(), 2]);
  expect(client.session.links.active).toBeUndefined();

  absent.start();
  expect(stopOf(world, faulty).kind).toBe("fail-stop");
});

test("a faulty host stops though the cluster has shrunk since it last listened", () => {
  const { world, followers } = cluster({ voters: 4 });
  const [faulty, removed] = followers();
  removed.crash();
  world.spoilDelivery(faulty, "drop-delivery");
  world.run(500);
  // Two notices are short of the three that four voters need.
  expect(faulty.kernel.watch.noticesNeeded).toBe(3);
  world.network.cutHost("all", faulty.self.id);
  removed.start();
  world.until("a quorum", () => world.isUp(removed) && world.sequencer?.kernel.order.caughtUp);
  const operator = new Operator(world);
  operator.remove(removed);
  world.until("the removal", () => !operator.changing && !removed.kernel);
  world.network.heal();
  expect(stopOf(world, faulty).kind).toBe("fail-stop");
});

test("the notice of an accuser that has since died does not add to a later one", () => {
  const { world, followers } = cluster({ voters: 5, config: { failureNotices: 2 } });
  const [first, second] = followers();
  // Deaf to all but the sequencer, the first cannot be stopped, and so goes on accusing it.
  for (const other of followers()) world.network.cutPair("all", other.self.id, first.self.id);
  world.spoilDelivery(first, "drop-delivery");
  world.run(100);
  expect(first.kernel.watch.ignores(world.sequencer.self.id)).toBe(true);
  const { sequencer } = world;
  first.crash(true);
  world.spoilDelivery(second, "drop-delivery");
  stopOf(world, second);
  world.run(500);
  expect(sequencer.lastStop).toBeUndefined();
});

test("a sequencer that alters a message is found out by its origin's CRC", () => {
  const { world, client, call } = cluster();
  const { sequencer } = world;
  const { leading } = sequencer.kernel.order;
  const submit = leading.submit.bind(leading);
  world.tainted.add(sequencer);
  leading.submit = (message) => submit(Buffer.concat([message.subarray(0, -1), Buffer.of(message.at(-1) ^ 1)]));
  const pending = client.call("Journal", "j", "append", "", 2);
  expect(stopOf(world, sequencer).message).toMatch(/passed on an altered message/);
  expect(world.result(pending)).toBe(1);
  sequencer.start();
  allUp(world);
  expect(call("Journal", "j", "list")).toEqual([2]);
});

test("state that differs with no difference in delivery is found at a checkpoint, and replaced", () => {
  const { world, call, followers, logged } = cluster({ pace: QUICK_PACE });
  call("Journal", "j", "append", "", 2);
  settle(world);
  const [faulty] = followers();
  world.tainted.add(faulty);
  faulty.kernel.ledger.sessionCount += 1;
  call("Journal", "j", "append", "", 4);
  expect(stopOf(world, faulty).message).toMatch(/its checkpoint differs/);
  faulty.start();
  allUp(world);
  expect(logged(/copied the cluster's state/)).toHaveLength(1);
  expect(faulty.kernel.ledger.sessionCount).toBe(world.sequencer.kernel.ledger.sessionCount);
});

test("a host that is bad on one LAN leaves that LAN, and comes back, at no election", () => {
  const { world, followers } = cluster();
  const finish = load(world);
  const [host] = followers();
  const left = () => host.kernel.admin.report().leftLans;
  world.network.cutPair(0, host.self.id, "any");
  world.until("leaving", () => left().length > 0);
  expect(left()).toEqual(["a"]);
  world.network.heal();
  world.until("returning", () => left().length === 0);
  expect(finish().filter(({ error }) => error)).toEqual([]);
  expect(world.order.terms).toBe(1);
});

test("a host that is refused for its settings says why, until it is let in", () => {
  const { world, followers } = cluster();
  const [odd, other] = followers();
  const problems = ({ kernel }) => kernel.admin.report().warnings.map(({ problem }) => problem);
  odd.crash();
  odd.start({ ...world.config, sessionMs: 1234 });
  world.run(1000);
  expect(problems(odd)).toEqual([expect.stringMatching(/refuses.*session_ms/), expect.stringMatching(/session_ms/)]);
  odd.crash();
  world.startAll();
  expect([problems(odd), problems(other)]).toEqual([[], []]);
});
