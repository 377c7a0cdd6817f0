import { expect, it } from "vitest";
import { Reader } from "../../dist/core/bytes.js";
import { Direct, directMessage, MAX_DIRECT_REQUESTS } from "../../dist/locks/direct.js";
import { Controller } from "../../dist/locks/quorum/controller.js";
import { LEASE_MS, PAPER, rule, sharers, storm, THREE } from "./quorum-rig.js";

const paperCount = ({ inquiry = 0, permission = 0, release = 0, cancel = 0, dispose = 0 }) =>
  inquiry + permission + release + cancel + dispose;

it("takes the paper's 3|Q| messages without contention, and 2|Q| more for the lease and the token", () => {
  const { world, ask, answered, counted } = sharers(PAPER);
  for (const [names, size] of [
    [["r3"], 2],
    [["r1"], 3],
    [["r2", "r3"], 3],
  ]) {
    const messages = counted(() => answered(ask(world.client(), names)).release());
    expect(messages).toEqual({ inquiry: size, permission: size, release: size, confirm: size, confirmed: size });
  }
});

it("stays within the paper's worst case when each request overtakes the last", () => {
  const { world, ask, answered, counted, check } = sharers(THREE);
  const clients = Array.from({ length: 5 }, () => world.client());
  for (const client of clients) answered(ask(client, ["x"])).release();
  world.run(5);
  let requests = [];
  const messages = counted(() => {
    // While one host of the quorum is held up, the other's permission goes from each to the next.
    world.hosts[1].freeze();
    requests = clients.map((client, index) => {
      client.session.direct.clock = 100 - 10 * index;
      const request = ask(client, ["x"], { holdMs: 1 });
      world.run(1);
      return request;
    });
    world.hosts[1].thaw();
    for (const request of requests) answered(request);
  });
  check();
  expect(requests.toSorted((a, b) => b.endMs - a.endMs)).toEqual(requests);
  expect(messages).toMatchObject({ inquiry: 10, permission: 15, release: 10, cancel: 5, dispose: 5 });
  expect([messages.confirm, messages.confirmed]).toEqual([10, 10]);
  expect(paperCount(messages)).toBeLessThanOrEqual((3 + 6 * (clients.length - 1)) * 2);
});

it("adds only reminders and renewals while a request waits with a part of its quorum", () => {
  const { world, ask, answered, counted } = sharers([rule("x", [1, 2]), rule("y", [2, 3])]);
  const messages = counted(() => {
    ask(world.client(), ["x"], { holdMs: LEASE_MS / 2 });
    world.run(50);
    answered(ask(world.client(), ["x", "y"])).release();
  });
  expect(paperCount(messages)).toBe(3 * 2 + 3 * 3);
  // The holder renews at 2 hosts, and the waiter reminds 3, about four times in half a lease.
  expect([9, 12]).toContain(messages.reminder);
  expect([6, 8]).toContain(messages.confirm - (2 + 3));
  expect(messages.confirmed).toBe(messages.confirm);
});

it("is exclusive, and serves every overlapping list, under faults", () => {
  expect(Math.min(...storm(1))).toBeGreaterThanOrEqual(3);
});

it("lets a holder change its quorum when a host dies, and blocks no other name", () => {
  const { world, ask, answered, check } = sharers(THREE);
  const held = answered(ask(world.client(), ["x"]));
  const waiting = ask(world.client(), ["x"]);
  world.hosts[0].crash(true);
  world.run(1.5 * LEASE_MS);
  expect([held.lost, waiting.done]).toEqual([undefined, undefined]);
  expect(answered(ask(world.client(), ["y"]), 300).grant).toBeTruthy();
  held.release();
  expect(answered(waiting, 20).grant.abandoned).toBe(false);
  check();
});

it.each(["disk", "memory"])("waits out old permits though a restarted host counts as new (%s)", (durability) => {
  const { world, ask, answered, check } = sharers(THREE, { voters: 7, started: [1, 2], config: { durability } });
  const holder = world.client();
  const held = answered(ask(holder, ["x"]));
  holder.isCut = true;
  for (const host of world.hosts.slice(0, 2)) {
    host.crash();
    host.start();
    expect(host.isNew).toBe(true);
  }
  answered(ask(world.client(), ["x"]));
  check();
  expect(held.lost.code).toBe("LOCK_LOST");
});

it("keeps tokens growing through a power loss with the clocks set back", () => {
  const { world, ask, answered } = sharers(THREE, { voters: 7, started: [1, 2] });
  const first = answered(ask(world.client(), ["x"], { holdMs: 0 }));
  for (const host of world.hosts.slice(0, 2)) {
    host.crash(true);
    host.wallOffsetMs = -3_600_000;
    host.start();
  }
  expect(answered(ask(world.client(), ["x"])).grant.token).toBeGreaterThan(first.grant.token);
});

it("learns that a restarted host gives permissions again, though the LAN that was to say so has failed", () => {
  const { world, ask, answered } = sharers([rule("*", [1, 2])]);
  world.hosts[1].crash();
  world.hosts[1].start();
  const request = ask(world.client(), ["x"]);
  world.run(LEASE_MS - 50);
  world.network.cutHost(0, 2);
  expect(answered(request, 400).grant).toBeTruthy();
});

it("leaves a host whose disk hangs, though it still answers", () => {
  const { world, ask, answered } = sharers(THREE);
  world.hosts[0].disk.latencyMs = 20_000;
  const { grant, askedMs, endMs } = answered(ask(world.client(), ["x"]), LEASE_MS);
  expect(grant).toBeTruthy();
  expect(endMs - askedMs).toBeGreaterThan(LEASE_MS / 2);
});

it("answers a try at once when the name is promised to a waiter, and gives a free name to one of many tries", () => {
  const { world, ask, answered } = sharers(THREE);
  const attempt = (name) => ask(world.client(), [name], { mayWait: false });
  answered(ask(world.client(), ["x"]));
  ask(world.client(), ["x", "y"]);
  world.run(200);
  expect(["x", "y"].map((name) => answered(attempt(name), 200).grant)).toEqual([false, false]);
  const tries = ["z", "z", "z", "z"].map(attempt);
  expect(tries.filter((request) => answered(request, 200).grant)).toHaveLength(1);
});

it("counts on no host that has come back with other rules", () => {
  const { world, ask } = sharers([rule("*", [1, 2])]);
  const client = world.client();
  for (const host of world.hosts) host.crash();
  const request = ask(client, ["x"]);
  for (const host of world.hosts) host.start({ ...world.config, leaseMs: 500 });
  world.run(1200);
  expect(request.done).toBeUndefined();
});

it("bounds the names that a host queues, however few the requests, and keeps room for a holder that moves", () => {
  const answers = [];
  const counter = { leaseMs: LEASE_MS, nowMs: () => 0, send: (_, message) => answers.push(message.finish()[0]) };
  const controller = new Controller(counter, { floor: () => 0 }, 0);
  const names = Array.from({ length: 1000 }, (_, index) => `n${index}`);
  const inquire = (request, clock) => {
    const w = directMessage(Direct.inquiry, request).uint(0).uint(clock).bool(true);
    controller.receive(1, Direct.inquiry, new Reader(w.list(names, (name) => w.string(name)).finish(), 1));
    return answers.splice(0);
  };
  const most = MAX_DIRECT_REQUESTS / names.length;
  for (let request = 1; request <= most; request++) expect(inquire(request, request)).not.toContain(Direct.refusal);
  expect(inquire(most + 1, most + 1)).toEqual([Direct.refusal]);
  expect(inquire(most + 2, 0)).toEqual([Direct.cancel]);
});
