import { expect, it } from "vitest";
import { Reader, Writer } from "../../dist/core/bytes.js";
import { Direct } from "../../dist/locks/direct.js";
import { Views } from "../../dist/locks/ring/views.js";
import { Ending } from "../../dist/locks/table/model.js";
import { LEASE_MS, NAME, RingBench } from "./ring-bench.js";

const states = (...clients) => clients.map(({ lock }) => lock.state);

/** A request that no client of the bench stands behind. */
function forge(bench, host, client, name, { ticket = 0, token = 0 } = {}) {
  const w = new Writer().uint(1).uint(bench.views.settled.epoch).string(name).uint(ticket).uint(token).uint(1);
  bench.hosts.get(host).manager.receive(client, Direct.request, new Reader(w.finish()));
}

it("serves two requests that reach owner and sub in opposite orders", () => {
  const bench = new RingBench();
  const [a, b] = [bench.ask(), bench.ask()];
  b.deliver(bench.sub);
  a.deliver(bench.owner);
  b.deliver(bench.owner);
  b.deliver(bench.sub);
  bench.deliver();
  expect(states(a, b)).toEqual(["held", "waiting"]);
  a.lock.release(Ending.commit);
  bench.deliver();
  expect(states(a, b)).toEqual(["released", "held"]);
  expect(b.lock.token).toBeGreaterThan(a.lock.token);
});

it("grants nothing on the word of the owner, which may die before the sub knows", () => {
  const bench = new RingBench();
  const a = bench.ask();
  for (let round = 0; round < 3; round++) a.deliver(bench.owner);
  expect([a.lock.state, a.lock.token > 0]).toEqual(["waiting", true]);
  bench.hosts.delete(bench.owner);
  bench.change();
  const b = bench.take();
  bench.run(200);
  expect(states(a, b)).toEqual(["waiting", "held"]);
});

it("lets no late token at the sub unseat the holder in the next view", () => {
  const bench = new RingBench();
  const stalled = bench.take();
  stalled.lock.raise(stalled.lock.token + 1000);
  stalled.isDead = true;
  const holder = bench.take();
  bench.run(1.3 * LEASE_MS);
  expect(states(holder)).toEqual(["held"]);
  stalled.deliver(bench.sub);
  bench.hosts.delete(bench.owner);
  bench.change();
  holder.isDead = true;
  stalled.lock.release(Ending.rollBack);
  stalled.isDead = false;
  const next = bench.take();
  bench.run(200);
  expect(holder.lock.validUntilMs).toBeGreaterThan(bench.nowMs);
  expect(states(stalled, next)).toEqual(["released", "waiting"]);
});

it("does not let a restarted host answer for the queues of its last boot", () => {
  const bench = new RingBench();
  const holder = bench.take();
  bench.hosts.delete(bench.owner);
  bench.propose();
  // The sub gets its pages and is ready, but dies before it has given any.
  let asks = bench.others.length;
  bench.passes = (from) => from !== bench.sub || asks-- > 0;
  for (let turns = 0; turns < 10; turns++) bench.turn();
  expect([...bench.views.ready]).toEqual([bench.sub]);
  bench.boot(bench.sub);
  bench.passes = () => true;
  for (let turns = 0; turns < 100; turns++) bench.turn();
  bench.change();
  holder.isDead = true;
  const next = bench.take();
  bench.run(200);
  expect(holder.lock.validUntilMs).toBeGreaterThan(bench.nowMs);
  expect(states(next)).toEqual(["waiting"]);
  bench.run(1.4 * LEASE_MS);
  expect(states(next)).toEqual(["held"]);
});

it("frees a dead holder's lock while views keep changing", () => {
  const bench = new RingBench();
  bench.take().isDead = true;
  const waiter = bench.take();
  for (let restarts = 0; restarts < 5; restarts++) {
    bench.boot(bench.others[0]);
    bench.change();
    bench.run(0.3 * LEASE_MS);
  }
  expect(waiter.lock).toMatchObject({ state: "held", abandoned: true });
});

it("keeps a waiter's place through a block of several leases", () => {
  const bench = new RingBench();
  const [late, holder, early] = [bench.ask(), bench.ask(), bench.ask()];
  for (const client of [holder, early, late]) client.deliver();
  bench.deliver();
  holder.isDead = true;
  bench.isInTouch = false;
  bench.run(3 * LEASE_MS);
  bench.isInTouch = true;
  for (const { manager } of bench.hosts.values()) manager.expire();
  bench.run(200);
  expect(states(early, late)).toEqual(["held", "waiting"]);
});

it("does not call a lock abandoned because a waiter died", () => {
  const bench = new RingBench();
  const [holder, dead, next] = [bench.take(), bench.take(), bench.take()];
  dead.isDead = true;
  holder.lock.release(Ending.commit);
  bench.run(1.3 * LEASE_MS);
  expect(next.lock).toMatchObject({ state: "held", abandoned: false });
});

it.each(["owner", "sub"])("passes a waiter that has lost its way to the %s, and serves it later", (role) => {
  const bench = new RingBench();
  const stuck = bench.ask();
  stuck.deliver(bench.owner);
  stuck.deaf = [bench[role]];
  stuck.sent = stuck.sent.filter(([host]) => host !== bench[role]);
  // The owner's word is too old by the time that the sub's comes.
  bench.nowMs += 0.7 * LEASE_MS;
  const next = bench.take();
  bench.run(3 * LEASE_MS);
  expect(states(stuck, next)).toEqual(["waiting", "held"]);
  stuck.deaf = [];
  next.lock.release(Ending.commit);
  bench.run(LEASE_MS);
  expect(states(stuck)).toEqual(["held"]);
});

it("changes the view while two managers cannot reach each other", () => {
  const bench = new RingBench();
  const holder = bench.take();
  const pair = [bench.sub, bench.others[0]];
  bench.sequencer = bench.others[1];
  bench.passes = (from, to) => !(pair.includes(from) && pair.includes(to));
  bench.hosts.delete(bench.owner);
  bench.propose();
  expect(bench.settle()).toBe(true);
  const waiter = bench.take();
  bench.run(2 * LEASE_MS);
  expect([...states(holder, waiter), holder.lock.validUntilMs > bench.nowMs]).toEqual(["held", "waiting", true]);
});

it("keeps tokens within seconds of the clock, from which a new cluster would start", () => {
  const bench = new RingBench();
  for (const id of bench.others) {
    bench.boot(id);
    bench.change();
  }
  expect(bench.take().lock.token / 1000 - (1e12 + bench.nowMs)).toBeLessThan(3000);
});

it("gives no token that the next view might not exceed, though the log's time stands still", () => {
  const bench = new RingBench();
  const { manager } = bench.hosts.get(bench.owner);
  forge(bench, bench.owner, 99, "y", { token: bench.views.settled.epoch + 5e6 });
  const client = bench.take();
  expect([client.lock.token, manager.isShortOfTokens]).toEqual([0, true]);
  bench.views.raise(manager.highest);
  bench.turn();
  bench.run(100);
  expect(states(client)).toEqual(["held"]);
  const restored = new Views();
  restored.load(bench.views.encode());
  restored.propose([], 0);
  expect(restored.next.epoch).toBeGreaterThan(client.lock.token);
});

it("hands over and expires a long queue a slice at a time", () => {
  const bench = new RingBench();
  const count = 3000;
  for (let client = 0; client < count; client++) forge(bench, bench.owner, client, NAME);
  const { manager } = bench.hosts.get(bench.owner);
  bench.boot(bench.others[0]);
  bench.propose();
  expect(manager.follow(bench.views)).toBe(true);
  expect(bench.settle()).toBe(true);
  expect(manager.uses.map(({ client }) => client)).toEqual([...Array(count).keys()]);
  bench.nowMs += 2 * LEASE_MS;
  manager.expire();
  expect(manager.uses.length).toBeGreaterThan(count / 2);
  bench.run(LEASE_MS);
  expect(manager.uses).toEqual([]);
});
