import { expect, it } from "vitest";
import { failureOf, latch, promised } from "../support/promised.js";
import { objectOn, QUICK_PACE, settle } from "../support/world.js";

const source = `
  export class Account extends ReplicatedObject {
    state = 0;
    add(amount) { if (this.state + amount < -1000) throw new RangeError("Overdrawn."); return (this.state += amount); }
    async pay(to, amount) { await this.ctx.object(Account, to).add(amount); return this.add(-amount); }
    via(keys) { return keys.length ? this.ctx.object(Account, keys[0]).via(keys.slice(1)) : this.ctx.key; }
  }`;
const bank = (options) => promised({ source, ...options });
const balances = (client, keys) => Promise.all([...keys].map((key) => client.object("Account", key).add(0)));

it("rolls back the younger of two that deadlock, nested calls too, and runs it again", async () => {
  const { a, b } = await bank();
  const [first, second] = [latch(), latch()];
  const signals = [];
  const older = a.transaction(async (tx) => {
    await tx.object("Account", "x").add(1);
    first.open();
    await second;
    return [tx.attempt, await tx.object("Account", "z").add(1)];
  });
  await first;
  const younger = b.transaction(async (tx) => {
    signals.push(tx.signal);
    await tx.object("Account", "y").pay("z", 10);
    second.open();
    // Catching the error does not keep the attempt alive.
    return [tx.attempt, await tx.object("Account", "x").add(10).catch(String)];
  });
  expect(await Promise.all([older, younger])).toEqual([
    [1, 1],
    [2, 11],
  ]);
  expect(await balances(a, "xyz")).toEqual([11, -10, 11]);
  expect(signals[0].reason.message).toMatch(/deadlock: transaction \d+ of a test -> transaction \d+ of a test -> /);
});

it("shows nobody what it has not committed, even across saves and a power loss, and keeps held calls in order", async () => {
  const { a, b, world, sleep, restartAll } = await bank({ pace: QUICK_PACE });
  await a.object("Account", "x").add(5);
  const seen = [];
  const doomed = a.transaction(async (tx) => {
    await tx.object("Account", "x").pay("y", 100);
    for (const amount of [1, 2, 3]) seen.push(b.object("Account", "x").add(amount));
    seen.push(b.object("Account", "z").pay("y", 7));
    await sleep(600);
    expect(objectOn(world.sequencer, "Account/x").base.call).toBeLessThan(2);
    await restartAll();
    await tx.object("Account", "x").add(-5000);
  });
  await expect(doomed).rejects.toThrow("Overdrawn.");
  expect(await Promise.all(seen)).toEqual([6, 8, 11, -7]);
  expect(await balances(a, "xy")).toEqual([11, 7]);
});

it("keeps nothing of an object whose only call was rolled back", async () => {
  const { a, world } = await bank({ pace: QUICK_PACE });
  await failureOf(a.transaction((tx) => tx.object("Account", "x").add(-5000)));
  expect(objectOn(world.sequencer, "Account/x").journal).toHaveLength(1);
  settle(world);
  expect(objectOn(world.sequencer, "Account/x")).toBeUndefined();
});

it("lets none starve among many that all want the same accounts", async () => {
  const { a, b } = await bank();
  const attempts = await Promise.all(
    Array.from({ length: 24 }, (_, index) =>
      [a, b][index % 2].transaction(async (tx) => {
        for (const step of [0, 1, 2]) await tx.object("Account", "xyz"[(index + step) % 3]).add(step - 1);
        return tx.attempt;
      }),
    ),
  );
  expect([attempts[0], Math.max(...attempts) > 1, await balances(a, "xyz")]).toEqual([1, true, [0, 0, 0]]);
});

it("aborts a transaction, and not a plain call, when the two wait for each other", async () => {
  const { a, b, sleep } = await bank();
  const paid = [];
  const attempt = await a.transaction(async (tx) => {
    await tx.object("Account", "y").add(1);
    if (tx.attempt === 1) paid.push(b.object("Account", "x").pay("y", 10));
    await sleep(20);
    await tx.object("Account", "x").add(1);
    return tx.attempt;
  });
  expect([attempt, await paid[0], await balances(a, "xy")]).toEqual([2, -10, [-9, 11]]);
});

it("fails one of two objects that call each other at once, with the cycle named, in a transaction too", async () => {
  const { a, world } = await bank();
  const startMs = world.scheduler.nowMs;
  const results = await Promise.all(
    [a.object("Account", "x").via(["y"]), a.object("Account", "y").via(["x"])].map(failureOf),
  );
  expect(results).toMatchObject([
    { value: "y" },
    { code: "CALL_CYCLE", message: expect.stringContaining("Account/y -> Account/x -> Account/y") },
  ]);
  await expect(a.transaction((tx) => tx.object("Account", "x").via(["y", "z", "x"]))).rejects.toMatchObject({
    code: "CALL_CYCLE",
    outcome: "not-run",
  });
  expect(world.scheduler.nowMs - startMs).toBeLessThan(50);
});

it("holds back a type-2 lock that is free but not safe, and aborts nobody", async () => {
  const { a, b, sleep } = await bank();
  const log = [];
  const make = (client, machines) =>
    client.transaction(async (tx) => {
      await tx.claim(machines);
      for (const machine of machines) {
        await tx.lock(machine, { type: 2 });
        log.push(`${machines[0]} ${tx.attempt}`);
        await sleep(20);
      }
    });
  await Promise.all([make(a, ["press", "drill"]), make(b, ["drill", "press"])]);
  expect(log).toEqual(["press 1", "press 1", "drill 1", "drill 1"]);
});

it("aborts the older one if the younger holds a type-2 lock, when they disagree on a type", async () => {
  const { a, b } = await bank();
  const [first, second] = [latch(), latch()];
  const older = a.transaction(async (tx) => {
    await tx.lock("drill");
    first.open();
    await second;
    await tx.lock("press");
    return tx.attempt;
  });
  await first;
  const younger = b.transaction(async (tx) => {
    await tx.claim(["press", "drill"]);
    await tx.lock("press", { type: 2 });
    second.open();
    await tx.lock("drill", { type: 2 });
    return tx.attempt;
  });
  expect(await Promise.all([older, younger])).toEqual([2, 1]);
});

it("names the rule and the resource when a rule is broken, and goes on if that is caught", async () => {
  const { a } = await bank();
  const messages = await a.transaction(async (tx) => {
    await tx.object("Account", "x").add(1);
    await tx.claim("press");
    await tx.claim("oven", { mode: "shared" });
    await tx.lock("press", { type: 2 });
    await tx.object("Account", "x").add(1);
    const broken = [
      tx.lock("order/7"),
      tx.object("Account", "y").add(1),
      tx.object("Account", "x").pay("z", 1),
      tx.lock("drill", { type: 2 }),
      tx.lock("oven", { type: 2 }),
      tx.claim("drill"),
    ];
    return (await Promise.all(broken.map(failureOf))).map(
      ({ code, message }) => `${code} ${/Rule \d/.exec(message)} ${/"[^"]+"/.exec(message)}`,
    );
  });
  const expected = ['1 "order/7"', '1 "Account/y"', '1 "Account/z"', '2 "drill"', '2 "oven"', '3 "drill"'];
  expect(messages).toEqual(expected.map((rest) => `LOCK_RULE Rule ${rest}`));
  expect(await balances(a, "xyz")).toEqual([2, 0, 0]);
});

it("rolls back for a dead client, a call that timed out, a signal, and a failure that nobody awaited", async () => {
  const { a, b, connect } = await bank();
  const mortal = await connect({ leaseMs: 500 });
  const [started, stop] = [latch(), new AbortController()];
  const held = await b.lock("held");
  const ends = [
    mortal.transaction(async (tx) => {
      await tx.object("Account", "x").add(1);
      mortal.cable.isCut = true;
      started.open();
      await balances(a, "x");
      mortal.cable.isCut = false;
    }),
    started.then(() =>
      a.transaction(async (tx) => {
        await tx.object("Account", "y").add(1);
        await tx
          .object("Account", "x", { timeoutMs: 50 })
          .add(1)
          .catch(() => {});
      }),
    ),
    a.transaction(
      async (tx) => {
        await tx.object("Account", "z").add(1);
        await expect(tx.lock("held", { timeoutMs: 20 })).rejects.toMatchObject({ code: "TIMEOUT" });
        stop.abort();
      },
      { signal: stop.signal },
    ),
    a.transaction((tx) => {
      tx.object("Account", "v").add(1);
      tx.object("Account", "w").add(-5000);
    }),
  ];
  expect(await Promise.all(ends.map(failureOf))).toMatchObject([
    { code: "SESSION_EXPIRED" },
    { code: "TIMEOUT", outcome: "not-run" },
    { code: "ABORTED" },
    { name: "RangeError" },
  ]);
  expect([await balances(a, "vwxyz"), held.signal.aborted]).toEqual([[0, 0, 0, 0, 0], false]);
  const leaked = await a.transaction((tx) => ({ tx }));
  await expect(leaked.tx.lock("late")).rejects.toThrow(/is over/);
});

it("says that a commit is in doubt when its wait is aborted", async () => {
  const { a, b, sleep } = await bank();
  const stop = new AbortController();
  const ended = a.transaction(
    async (tx) => {
      await tx.object("Account", "x").add(7);
      a.cable.isCut = true;
      sleep(50).then(() => stop.abort());
    },
    { signal: stop.signal },
  );
  await expect(ended).rejects.toMatchObject({ code: "ABORTED", outcome: "unknown" });
  a.cable.isCut = false;
  expect(await balances(b, "x")).toEqual([7]);
});

it("tells a victim that had just given up the wait which made it one", async () => {
  const { a, b, sleep } = await bank();
  const [first, second] = [latch(), latch()];
  const older = b.transaction(async (tx) => {
    await tx.lock("b");
    first.open();
    await second;
    await tx.lock("a");
    a.cable.isCut = false;
  });
  await first;
  const codes = [];
  await a.transaction(async (tx) => {
    await tx.lock("a");
    if (tx.attempt > 1) return;
    const asked = failureOf(tx.lock("b", { timeoutMs: 40 }));
    await sleep(20);
    a.cable.isCut = true;
    await sleep(40);
    second.open();
    codes.push((await asked).code, tx.signal.aborted);
  });
  await older;
  expect(codes).toEqual(["DEADLOCK", true]);
});

it("lets no stream of newcomers starve a request that prevention delays", async () => {
  const { a, b, sleep } = await bank();
  const make = (client, machines) =>
    client.transaction(async (tx) => {
      await tx.claim(machines);
      for (const machine of machines) await tx.lock(machine, { type: 2 }).then(() => sleep(10));
    });
  let made = 0;
  const loops = [0, 1].map(async () => {
    for (; made < 20; made++) await make(a, ["drill", "press"]);
  });
  await sleep(5);
  await make(b, ["press", "drill"]);
  expect(made).toBeLessThan(4);
  await Promise.all(loops);
});

it("spares those that only stand in a queue between two that deadlock", async () => {
  const { a, sleep } = await bank();
  const run = (first, afterMs, second) =>
    a.transaction(async (tx) => {
      await tx.lock(first);
      await sleep(afterMs);
      await tx.lock(second);
      return tx.attempt;
    });
  const all = [run("x", 40, "y"), run("y", 20, "x"), ...[1, 2, 3].map((own) => run(`own ${own}`, 10, "x"))];
  expect(await Promise.all(all)).toEqual([1, 2, 1, 1, 1]);
});

it("does not commit the rest when a call failed unseen before the function returned", async () => {
  const { a } = await bank();
  const torn = a.transaction(async (tx) => {
    tx.object("Account", "x").add(-5000);
    await tx.object("Account", "y").add(5000);
  });
  await expect(torn).rejects.toThrow("Overdrawn.");
  expect(await balances(a, "y")).toEqual([0]);
});

it("keeps in its checkpoints an object whose first call was refused", async () => {
  const { a, world, driver } = await bank({ pace: QUICK_PACE });
  await a.transaction(async (tx) => {
    await tx.claim("press");
    await tx.lock("press", { type: 2 });
    await failureOf(tx.object("Account", "ghost").add(1));
  });
  await balances(a, "x");
  settle(world);
  world.hosts[1].crash();
  world.hosts[1].start();
  await driver.until(() => world.isUp(world.hosts[1]));
  expect(objectOn(world.hosts[1], "Account/ghost").id).toBe(objectOn(world.hosts[0], "Account/ghost").id);
});

it("can commit while its own client's window is full of calls that wait for it", async () => {
  const { a } = await bank();
  const calls = [];
  await a.transaction(async (tx) => {
    await tx.object("Account", "x").add(1);
    for (let count = 0; count < 5000; count++) calls.push(a.object("Account", "x").add(1));
  });
  expect((await Promise.all(calls)).at(-1)).toBe(5001);
});

it("does not commit half of a helper that nobody awaited, nor the rest of a call that could not be sent", async () => {
  const { a } = await bank();
  const move = async (tx) => {
    await tx.object("Account", "x").add(-5);
    await tx.object("Account", "y").add(5);
  };
  await expect(a.transaction((tx) => void failureOf(move(tx)))).rejects.toThrow(/await all that uses it/);
  const unsendable = a.transaction(async (tx) => {
    await tx.object("Account", "x").add(-5);
    tx.object("Account", undefined).add(5);
  });
  await expect(unsendable).rejects.toMatchObject({ code: "BAD_INPUT", outcome: "not-run" });
  await a.transaction((tx) => void tx.object("Account", "z").add(1));
  expect(await balances(a, "xyz")).toEqual([0, 0, 1]);
});
