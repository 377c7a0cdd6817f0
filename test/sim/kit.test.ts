import { expect, it, onTestFinished, vi } from "vitest";
import { simulate } from "../../dist/sim/testing/index.js";
import { Scheduler } from "../../dist/sim/world/scheduler.js";

const BANK = new URL("../../examples/bank/bank.ts", import.meta.url);
const TICKER = new URL("../support/ticker.ts", import.meta.url);

async function underFaults(seed) {
  await using sim = await simulate({ deploy: BANK, seed });
  const deposit = () => sim.cluster.object("Account", "alice").deposit(1);
  const first = sim.sequencer;
  sim.kill(first);
  await deposit();
  expect([sim.running.length, sim.sequencer === first]).toEqual([2, false]);
  await sim.restart(first);
  sim.cutLan("a");
  sim.wrongResults(first);
  await deposit();
  await sim.advance(50);
  expect(sim.logs.some(({ message }) => message.includes(`on ${first} was outvoted`))).toBe(true);
  sim.heal();
  sim.corruptDelivery(first);
  await deposit();
  await sim.advance(200);
  expect(sim.running).not.toContain(first);
  sim.isolate(sim.sequencer);
  await expect(sim.cluster.object("Account", "bob", { timeoutMs: 300 }).deposit(1)).rejects.toMatchObject({
    name: "IdpsError",
  });
  sim.heal();
  return [await deposit(), sim.now.getTime(), sim.logs.length];
}

it("offers the faults of the demo, and runs alike for equal seeds", async () => {
  const run = await underFaults(7);
  expect([run[0], await underFaults(7)]).toEqual([4, run]);
});

it("says where an object threw, and refuses a host that is not there", async () => {
  await using sim = await simulate({ deploy: BANK, hosts: 1 });
  await expect(sim.cluster.object("Account", "alice").deposit("five")).rejects.toThrow("must be a number");
  expect(sim.logs.at(-1).places).toEqual([expect.stringMatching(/bank\.ts:11:\d+$/)]);
  expect(() => sim.kill("h2")).toThrow("The hosts are h1.");
});

it("skips no time until the objects of a dead host have moved", async () => {
  await using sim = await simulate({ deploy: TICKER });
  const keys = ["a", "b", "c", "d", "e", "f"];
  await Promise.all(keys.map((key) => sim.cluster.object("Ticker", key).tick()));
  sim.kill(sim.hosts.find((name) => name !== sim.sequencer));
  await sim.advance(1_500_000);
  expect(await Promise.all(keys.map((key) => sim.cluster.inspect("Ticker", key)))).toEqual(keys.map(() => 3));
});

it("skips to an event that is awaited, and stops time while it bundles", async () => {
  await using sim = await simulate({ deploy: TICKER, hosts: 1 });
  await sim.cluster.object("Ticker", "t").tick();
  const events = await sim.cluster.subscribe("ticks");
  const [next, before] = [events.next(), sim.now];
  await sim.deploy(TICKER);
  expect(sim.now - before).toBeLessThan(10);
  const scheduled = vi.spyOn(Scheduler.prototype, "after");
  onTestFinished(() => scheduled.mockRestore());
  expect((await next).value.value).toBe(2);
  // To play the ten minutes through would take some hundred thousand.
  expect(scheduled.mock.calls.length).toBeLessThan(10_000);
});

it("refuses what a real client would, a file in place of options, and any wait once it is closed", async () => {
  for (const options of ["bank.ts", BANK, null]) await expect(simulate(options)).rejects.toThrow("takes an object");
  const sim = await simulate({ hosts: 1 });
  await expect(sim.deploy([BANK])).rejects.toThrow("one file");
  await expect(sim.connect({ leaseMs: 100 })).rejects.toThrow("leaseMs must be");
  await sim.close();
  for (const wait of [() => sim.connect(), () => sim.restart(), () => sim.advance(1)])
    await expect(wait()).rejects.toMatchObject({ code: "CLOSED" });
});
