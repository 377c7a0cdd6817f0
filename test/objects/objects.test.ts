import { describe, expect, test } from "vitest";
import { workloadBundle } from "../../dist/sim/workloads/calls.js";
import { HOST_DEPENDENT } from "../../dist/sim/world/host.js";
import { Operator } from "../../dist/sim/world/operator.js";
import { allUp, bundle, cluster, failure, objectOn, QUICK_PACE, replicasOf, settle } from "../support/world.js";

const outvotedOf = (world) =>
  world.sequencer.kernel.admin.report().outvoted.map(({ object, host }) => `${object} ${host}`);

describe("valid count", () => {
  test.each([0, 1, 2])("2 of 3 never believes host %i when it is wrong and first, and names it", (index) => {
    const { world, call } = cluster();
    const liar = world.hosts[index];
    for (const host of world.hosts) host.runnerMs = host === liar ? 0.05 : 5;
    liar.kernel.inject({ kind: "wrong-result" });
    expect([2, 4, 6].map((id) => call("Front", "f", "pass", "j", id))).toEqual([1, 2, 3]);
    expect(call("Journal", "j", "list")).toEqual([2, 4, 6]);
    world.run(100);
    expect(outvotedOf(world)).toContain(`Journal/j ${liar.name}`);
    expect(outvotedOf(world).filter((line) => !line.endsWith(liar.name))).toEqual([]);
  });

  test("a wrong replica that is rebuilt and answers again still has one vote", () => {
    const { world, client, followers } = cluster();
    const [liar] = followers();
    for (const host of world.hosts) host.runnerMs = host === liar ? 0.05 : 150;
    liar.kernel.inject({ kind: "wrong-result" });
    const pending = client.call("Journal", "j", "append", "", 2);
    world.run(20);
    liar.kernel.replicas.onRebuild(objectOn(liar, "Journal/j"));
    expect(world.result(pending)).toBe(1);
  });

  test("a wrong state that no output shows is found when states are compared, and the replica rebuilt", () => {
    const { world, call, followers } = cluster({ pace: QUICK_PACE });
    const [liar, other] = followers();
    liar.miscomputes = true;
    expect(call("Journal", "j", "append", "", 2)).toBe(1);
    world.run(10);
    liar.miscomputes = false;
    expect(outvotedOf(world)).toEqual([]);
    settle(world);
    expect(outvotedOf(world)).toContain(`Journal/j ${liar.name}`);
    other.crash();
    expect(call("Journal", "j", "list")).toEqual([2]);
  });

  test.each([
    [1, [50, 20, 0.05], [0, 5]],
    [2, [500, 20, 0.05], [20, 25]],
    [3, [50, 20, 0.05], [50, 55]],
  ])("with valid count %i, a call waits for that many replicas and no more", (validCount, delays, [least, most]) => {
    const { world, client } = cluster({ counts: [[3, validCount]] });
    for (const [index, host] of world.hosts.entries()) host.runnerMs = delays[index];
    const pending = client.call("Register", "r", "read");
    world.result(pending);
    // Simulated time, so this is exact.
    expect(pending.endMs - pending.startMs).toBeGreaterThanOrEqual(least);
    expect(pending.endMs - pending.startMs).toBeLessThan(most);
  });

  test("one object calls three replicas, which call two, and each call runs once", () => {
    const { world, call } = cluster({
      voters: 5,
      counts: [
        [0, 0],
        [2, 2],
        [3, 2],
        [1, 1],
      ],
    });
    expect([2, 4].map((id) => call("Front", "f", "pass", "j", id))).toEqual([1, 2]);
    expect(["Front/f", "Relay/relay", "Journal/j"].map((name) => replicasOf(world, name).length)).toEqual([1, 3, 2]);
    expect(call("Journal", "j", "list")).toEqual([2, 4]);
  });
});

describe("code that is not deterministic", () => {
  test.each([
    ["tell", "unknown", [2, 4, 6]],
    ["ask", "not-run", [2, 6]],
  ])("%s fails by name, stops no host, and costs no other call", (method, outcome, list) => {
    const { world, client, call } = cluster({ pace: QUICK_PACE });
    call("Journal", "j", "append", "", 2);
    const [bad, next] = [
      client.call("Journal", "j", method, 4, HOST_DEPENDENT),
      client.call("Journal", "j", "append", "", 6),
    ];
    expect(failure(world, bad)).toMatchObject({
      code: "NO_AGREEMENT",
      outcome,
      message: expect.stringContaining(`Journal/j.${method}`),
    });
    expect(world.result(next)).toBe(list.length);
    settle(world);
    expect(call("Journal", "j", "list")).toEqual(list);
  });

  test("states that all differ are made one again", () => {
    const source = `export class Box extends ReplicatedObject {
      put(what) { this.state = what; }
      get() { return this.state; }
    }`;
    const { world, call, logged } = cluster({ source, pace: QUICK_PACE });
    call("Box", "b", "put", HOST_DEPENDENT);
    settle(world);
    expect(logged(/Box\/b: its replicas' states differ/)).toHaveLength(3);
    expect(call("Box", "b", "get")).toMatch(/^host-dependent/);
  });
});

test("a call that leaves a state which cannot be saved is undone, also across a restart", () => {
  const { world, client, call } = cluster();
  call("Journal", "j", "append", "", 2);
  const error = failure(world, client.call("Journal", "j", "spoil", 4));
  expect(error).toMatchObject({
    code: "BAD_VALUE",
    outcome: "not-run",
    message: expect.stringContaining("state.padding"),
  });
  expect(call("Journal", "j", "append", "", 6)).toBe(2);
  for (const host of world.hosts) host.crash(true);
  world.startAll();
  expect(call("Journal", "j", "list")).toEqual([2, 6]);
});

test("of two objects that call each other, one call fails at once with the cycle named", () => {
  const source = `export class Peer extends ReplicatedObject {
    hello() { return this.ctx.key; }
    greet(other) { return this.ctx.object(Peer, other).hello(); }
  }`;
  const { world, client } = cluster({ source });
  const [first, second] = [client.call("Peer", "a", "greet", "b"), client.call("Peer", "b", "greet", "a")];
  expect(world.result(first)).toBe("b");
  expect(failure(world, second)).toMatchObject({
    code: "CALL_CYCLE",
    message: expect.stringContaining("Peer/b -> Peer/a -> Peer/b"),
  });
  expect(failure(world, client.call("Peer", "a", "greet", "a")).message).toContain("Peer/a -> Peer/a");
});

test("a deploy switches every replica at one position, and calls before it replay on the old code", () => {
  const version = (step) =>
    `export class Sum extends ReplicatedObject { state = 0; add() { return (this.state += ${step}); } }`;
  const { world, client, call } = cluster({ source: version(1) });
  const calls = [client.call("Sum", "s", "add"), client.deploy(bundle(version(10))), client.call("Sum", "s", "add")];
  expect([world.result(calls[0]), world.result(calls[2])]).toEqual([1, 11]);
  for (const host of world.hosts) host.crash(true);
  world.startAll();
  expect(call("Sum", "s", "add")).toBe(21);
  expect(outvotedOf(world)).toEqual([]);
  settle(world);
  expect(world.sequencer.kernel.ledger.directory.codes.size).toBe(1);
});

describe("giving up", () => {
  /** Ends a host's thread as the watchdog would, blaming one call. */
  function blame(host, name, call) {
    const { replicas } = host.kernel;
    const { driver, slot } = replicas.live.get(objectOn(host, name));
    replicas.onDeath(driver, "the call took too long", { slot, call });
  }

  test("on a call that was answered never takes it back", () => {
    const { world, call, logged } = cluster({ pace: { roundMs: 1e9, quietMs: 1e9 }, config: { callLimitMs: 200 } });
    for (const id of [2, 4]) call("Journal", "j", "append", "", id);
    for (const host of world.hosts) blame(host, "Journal/j", 1);
    expect(call("Journal", "j", "list")).toEqual([2, 4]);
    world.run(100);
    for (const host of world.hosts) blame(host, "Journal/j", 1);
    expect(call("Journal", "j", "list")).toEqual([2, 4]);
    expect(logged(/could not be run again/)).not.toEqual([]);
  });

  test("a loop that awaits is stopped, and its object goes on", () => {
    const source = `export class Spin extends ReplicatedObject {
      state = 0;
      get() { return this.state; }
      load() { return "x".repeat(3_000_000); }
      async spin() { for (;;) { this.state++; await this.ctx.object(Spin, "other").load(); } }
    }`;
    const { world, client, call } = cluster({ source, voters: 1 });
    expect(failure(world, client.call("Spin", "s", "spin"))).toMatchObject({ code: "CALL_LIMIT", outcome: "unknown" });
    expect(call("Spin", "s", "get")).toBe(0);
  });

  test("a large state that an unchecked call spoiled keeps working, and new code can mend it", () => {
    const version = (more) => `export class Big extends ReplicatedObject {
      state = { list: Array.from({ length: 400 }, () => ({})), count: 0 };
      add(spoil) { if (spoil) this.state.bad = () => {}; return ++this.state.count; }
      ${more}
    }`;
    const { world, client, call, logged } = cluster({ source: version(""), pace: QUICK_PACE });
    for (let count = 1; count <= 60; count++) expect(call("Big", "b", "add", count === 2)).toBe(count);
    world.run(300);
    expect(logged(/cannot be saved/)).not.toEqual([]);
    world.result(client.deploy(bundle(version("mend() { delete this.state.bad; return this.state.count; }"))));
    expect(call("Big", "b", "mend")).toBe(60);
    settle(world);
    expect(objectOn(world.sequencer, "Big/b").journal).toEqual([]);
  });
});

describe("no call is left waiting for ever", () => {
  test("when replicas go three ways and the client has gone", () => {
    const source = `export class Fork extends ReplicatedObject {
      hello() { return 1; }
      async go(what) { if (!what.endsWith("\\x03")) await this.ctx.object(Fork, what).hello(); }
    }`;
    const { world, client, call } = cluster({ source });
    client.timeoutMs = 0.01;
    for (const host of world.hosts) host.runnerMs = 100;
    expect(failure(world, client.call("Fork", "f", "go", HOST_DEPENDENT)).outcome).toBe("unknown");
    client.timeoutMs = 10_000;
    expect(call("Fork", "f", "hello")).toBe(1);
  });

  test("when a replay makes a request that the first run did not", () => {
    const source = `let warm = false;
    export class Lazy extends ReplicatedObject {
      hello() { return 1; }
      heat() { warm = true; }
      async use() { if (!warm) await this.ctx.object(Lazy, "other").hello(); return 2; }
      ask() { return this.ctx.object(Lazy, "l").use(); }
    }`;
    const { world, call } = cluster({ source });
    call("Lazy", "heater", "heat");
    settle(world);
    expect(call("Lazy", "asker", "ask")).toBe(2);
    for (const host of world.hosts) host.crash();
    world.startAll();
    expect(call("Lazy", "l", "hello")).toBe(1);
  });

  test("when a deploy lowers the valid count under votes already cast", () => {
    const { world, client, followers } = cluster({
      counts: [
        [0, 0],
        [3, 3],
      ],
    });
    followers()[0].crash();
    const pending = client.call("Front", "f", "pass", "j", 2);
    world.run(500);
    expect(pending.done).toBe(false);
    world.result(client.deploy(workloadBundle()));
    expect(world.result(pending)).toBe(1);
  });
});

test.each([0, 1])("of two replicas that disagree, a third host decides, and wrong replica %i is not kept", (index) => {
  const { world, client, call } = cluster({ counts: [[2, 2]], pace: QUICK_PACE });
  call("Register", "r", "write", 2);
  settle(world);
  const liar = replicasOf(world, "Register/r")[index];
  liar.miscomputes = true;
  failure(world, client.call("Register", "r", "write", 4));
  settle(world);
  liar.miscomputes = false;
  expect(call("Register", "r", "read")).toBe(4);
  expect(replicasOf(world, "Register/r")).toHaveLength(2);
});

test("many small calls with large results are answered a few at a time", () => {
  const source = "export class Large extends ReplicatedObject { get() { return new Uint8Array(3_000_000); } }";
  const { world, client } = cluster({ source, voters: 1 });
  const calls = Array.from({ length: 12 }, () => client.call("Large", "l", "get"));
  expect(calls.map((pending) => world.result(pending).length)).toEqual(calls.map(() => 3_000_000));
  expect(new Set(calls.map(({ endMs }) => endMs)).size).toBeGreaterThan(2);
});

describe("placement", () => {
  test("an object with one replica outlives that host and its disk", () => {
    const { world, call } = cluster({
      counts: [
        [0, 0],
        [1, 1],
      ],
    });
    call("Journal", "j", "append", "", 2);
    const [owner] = replicasOf(world, "Journal/j");
    owner.crash(true);
    expect(call("Journal", "j", "list")).toEqual([2]);
    expect(replicasOf(world, "Journal/j")).not.toContain(owner);
  });

  test("load evens out when hosts join", () => {
    const { world, client } = cluster();
    const callAll = () => {
      const calls = Array.from({ length: 600 }, (_, key) => client.call("Journal", `j${key}`, "append", "", 2));
      return new Set(calls.map((pending) => world.result(pending)));
    };
    const running = () => world.members.map(({ kernel }) => kernel.admin.report().replicas);
    callAll();
    expect(running()).toEqual([600, 600, 600]);
    const operator = new Operator(world);
    for (const role of ["voter", "observer"]) {
      operator.add(role);
      world.until("the change", () => !operator.changing);
    }
    allUp(world);
    expect(callAll()).toEqual(new Set([2]));
    world.run(200);
    for (const count of running()) expect(Math.abs(count - 360)).toBeLessThan(50);
    expect(world.sequencer.kernel.ledger.membership.voters).toEqual([1, 2, 3, 4]);
  });
});
