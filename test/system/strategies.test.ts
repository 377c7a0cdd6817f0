import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { listLocks } from "../../client/admin/locks.js";
import { Layout } from "../../locks/ring/layout.js";
import { idps } from "../support/cli.js";
import { clientOf, eventually, sharedCluster, startAll } from "../support/cluster.js";
import { startHolder } from "../support/holders.js";

// One suite for every strategy, between real processes.
const cluster = sharedCluster({
  hosts: 3,
  settings: [
    "lease_ms = 4000",
    `locks = [{ match = "quorum/*", strategy = "quorum", hosts = ["h1", "h2", "h3"] }, { match = "ring/*", strategy = "ring" }]`,
  ],
});
const clients = (count) => Promise.all(Array.from({ length: count }, () => clientOf(cluster())));
const codeOf = (promise) => promise.then(String, ({ code }) => code);
const untilWaited = (name, waiterCount = 1) =>
  eventually(async () =>
    expect((await listLocks(cluster().loaded)).locks).toContainEqual(expect.objectContaining({ name, waiterCount })),
  );

/** Each client takes its names over and over. Holders of one name must not overlap, and its tokens must grow. */
async function contend(wishes, more) {
  const holders = new Map();
  const take = async ([client, names]) => {
    let cycles = 0;
    for (; more(cycles); cycles++) {
      const lock = await client.lock(names);
      for (const name of names) {
        const last = holders.get(name);
        expect(!last || last.isDone || last.lock.signal.aborted, `${name} has two holders`).toBe(true);
        expect(lock.token).toBeGreaterThan(last?.lock.token ?? 0n);
      }
      const holder = { lock, isDone: false };
      for (const name of names) holders.set(name, holder);
      await sleep(1);
      holder.isDone = true;
      await lock.release();
    }
    return cycles;
  };
  return Promise.all(wishes.map(take));
}

describe.each(["ordered", "quorum", "ring"])("a lock kept by %s", (strategy) => {
  const named = (name) => `${strategy}/${name}`;

  it("is exclusive, with growing tokens, and lists in any order do not deadlock", async () => {
    const lists = [["a"], ["a", "b"], ["b", "a"], ["c", "b"], ["c", "a"]].map((list) => list.map(named));
    const wishes = (await clients(lists.length)).map((client, index) => [client, lists[index]]);
    expect(await contend(wishes, (cycles) => cycles < 15)).toEqual(lists.map(() => 15));
  });

  it("can be tried, timed out and cancelled, and none of those leaves anything behind", async () => {
    const [one, other] = await clients(2);
    const [name, free] = [named("taken"), named("free")];
    const held = await one.lock(name);
    expect(held).toMatchObject({ names: [name], mode: "exclusive", abandoned: false });
    expect(await other.tryLock(name)).toBeUndefined();
    expect(await one.tryLock([free, name])).toBeUndefined();
    await expect(other.lock([free, name], { timeoutMs: 100 })).rejects.toMatchObject({
      code: "TIMEOUT",
      outcome: "not-run",
    });
    const controller = new AbortController();
    const cancelled = codeOf(other.lock(name, { signal: controller.signal }));
    await untilWaited(name);
    controller.abort();
    expect(await cancelled).toBe("ABORTED");
    await (await other.lock(free)).release();
    await Promise.all([held.release(), held.release()]);
    expect(held.signal.aborted).toBe(false);
    {
      await using again = await one.tryLock(name);
      expect(again.token).toBeGreaterThan(held.token);
    }
    await eventually(async () =>
      expect((await listLocks(cluster().loaded)).locks.filter((lock) => [name, free].includes(lock.name))).toEqual([]),
    );
  });

  it("serves waiters in the order in which they came, and is freed by close()", async () => {
    const [first, ...others] = await clients(4);
    const held = await first.lock(named("line"));
    const served = [];
    const waits = [];
    for (const [index, client] of others.entries()) {
      waits.push(client.lock(named("line")).then((lock) => served.push([index, lock.abandoned]) && lock.release()));
      await untilWaited(named("line"), index + 1);
    }
    await first.close();
    await Promise.all(waits);
    expect(served).toEqual([0, 1, 2].map((index) => [index, false]));
    expect(held.signal.aborted).toBe(true);
  });

  it("is taken from a holder that dies or is paused, and the next is told", async () => {
    const client = await clientOf(cluster());
    const names = [named("dead"), named("paused")];
    const [dead, paused] = await Promise.all(names.map((name) => startHolder(cluster(), "lock", name)));
    const old = await Promise.all([dead.next("holds"), paused.next("holds")]);
    dead.child.kill("SIGKILL");
    paused.child.kill("SIGSTOP");
    for (const [index, lock] of (await Promise.all(names.map((name) => client.lock(name)))).entries()) {
      expect(lock.abandoned).toBe(true);
      expect(lock.token).toBeGreaterThan(BigInt(old[index].token));
    }
    paused.child.kill("SIGCONT");
    await paused.next("lost");
  });

  it("works from the shell", async () => {
    const ran = await idps(cluster(), ["lock", named("shell"), "--", "sh", "-c", 'echo "$IDPS_LOCK_TOKEN"; exit 7']);
    expect(ran).toMatchObject({ code: 7, stdout: expect.stringMatching(/^\d+\n$/) });
  });

  it.skipIf(strategy === "ordered")("says what it does not offer", async () => {
    const client = await clientOf(cluster());
    for (const refused of [
      () => client.lock(named("x"), { mode: "shared" }),
      () => client.lock([named("x"), "plain"]),
      () => client.transaction((tx) => tx.lock(named("x"))),
      () => client.transaction((tx) => tx.claim(named("x"))),
    ]) {
      await expect(refused()).rejects.toMatchObject({
        code: "UNSUPPORTED",
        message: expect.stringContaining(`"${strategy}"`),
      });
    }
  });
});

it("every strategy keeps its holder and serves all waiters while each host is killed in turn", async () => {
  const strategies = ["ordered", "quorum", "ring"];
  const [keeper, ...others] = await clients(3);
  // Each host is killed once, so the ring's names lose their owner and their sub.
  const kept = await Promise.all(strategies.map((strategy) => keeper.lock(`${strategy}/kept`)));
  const wishes = strategies.flatMap((strategy) => others.map((client) => [client, [`${strategy}/busy`]]));
  let isOver = false;
  const contention = contend(wishes, () => !isOver);
  contention.catch(() => {});
  const passes = () => Promise.all(strategies.map(async (each) => (await keeper.lock(`${each}/busy`)).release()));
  const { hosts } = cluster().loaded.config;
  const [owner] = new Layout(hosts.map(({ id }) => id)).managersOf("ring/kept");
  for (const { name } of hosts.toSorted((a, b) => (b.id === owner) - (a.id === owner))) {
    await cluster().kill(name);
    await passes();
    await startAll(cluster());
    // A host that has restarted gives no quorum permits for a lease, and a holder needs a moment to get its permit.
    await sleep(5000);
    await passes();
    for (const lock of kept) {
      expect(await others[0].tryLock(lock.names)).toBeUndefined();
      expect(lock.signal.aborted, `${lock.names} after ${name}`).toBe(false);
    }
  }
  isOver = true;
  expect(Math.min(...(await contention))).toBeGreaterThan(3);
});
