import { expect, it } from "vitest";
import { Command } from "../../dist/kernel/ledger/commands.js";
import { cutOff, killAtStep, LEASE_MS, ringWorld } from "../locks/ring-rig.js";
import { QUICK_PACE } from "../support/world.js";

it.each(["owner", "sub", "holder"])(
  "has one holder and serves all live waiters if the %s dies at any step",
  (victim) => {
    let step = 0;
    while (killAtStep(victim, step, step % 2 === 1)) step++;
    expect(step).toBeGreaterThan(30);
  },
);

it("leads a client from managers that are cut off to the hosts that replaced them", () => {
  const { world, owner, sub, ask, served } = ringWorld({ voters: 5 });
  const { client } = served(ask());
  // The other hosts forget a client that does not talk to them.
  world.run(4.2 * LEASE_MS);
  cutOff(world, [owner, sub]);
  expect(served(ask({ client })).grant).toBeDefined();
});

it("serves again on a manager that skipped its own pulse by taking a checkpoint", () => {
  const { world, owner, sub, ask, served, untilRingHas } = ringWorld({ pace: QUICK_PACE });
  const host = [owner, sub].find((one) => one !== world.sequencer);
  const holder = served(ask());
  const { ledger, outbox, order } = host.kernel;
  // It still sends but hears nothing, so its next pulse is delivered without it.
  const command = outbox.command.bind(outbox);
  outbox.command = (type) => {
    if (type === Command.ringPulse) world.network.cutPair("all", "any", host.self.id);
    outbox.command = type === Command.ringPulse ? command : outbox.command;
    return command(type);
  };
  world.until("the log leaving it behind", () => {
    world.sequencer.kernel.outbox.command(Command.checkpoint);
    world.run(20);
    return world.sequencer.kernel.order.state.log.base.position > order.state.log.last + 5;
  });
  // Its peers would repair the gap, unless they take it for down.
  world.network.cutHost("all", host.self.id);
  world.run(2 * world.config.timing.downMs);
  world.network.heal();
  world.until("a checkpoint in place of the log", () => host.kernel.ledger !== ledger);
  untilRingHas(4);
  holder.release();
  expect(served(ask()).grant).toBeDefined();
});

it("serves a client of a cluster that has started anew with its clocks set back", () => {
  const { world, ask, served } = ringWorld({ config: { durability: "memory" } });
  const { client, grant } = served(ask({ holdMs: 0 }));
  world.run(5);
  for (const host of world.hosts) host.crash();
  world.order = new world.order.constructor();
  for (const host of world.hosts) Object.assign(host, { isNew: true, wallOffsetMs: -60_000 }).start();
  const next = ask({ client, names: ["y"] });
  expect(served(next).grant.token).toBeLessThan(grant.token);
});
