import { expect, it } from "vitest";
import { NO_BYTES, Writer } from "../../dist/core/bytes.js";
import { Op } from "../../dist/kernel/ledger/commands.js";
import { OrderChecker } from "../../dist/sim/checks/order.js";
import { failureOf, latch, promised } from "./promised.js";
import { nextCheckpoint, QUICK_PACE } from "./support.js";

const source = `
  export class Pump extends ReplicatedObject {
    state = [];
    async set(value) { this.state.push(await this.ctx.service("valve").set(value)); }
    later(value) { this.ctx.send(Pump, this.ctx.key).set(value); }
  }`;

/** One host that forgets everything when it restarts. */
async function forgetful() {
  const made = await promised({ source, voters: 1, pace: QUICK_PACE, config: { durability: "memory" } });
  const refound = async () => {
    // A checker compares the logs of one founding.
    made.world.order = new OrderChecker();
    await made.restartAll();
  };
  return { ...made, refound };
}

it("has a client that outlives its cluster serve the new one's calls, and end its subscriptions", async () => {
  const { a, b, refound, deploy, connect } = await forgetful();
  const [seen, go] = [[], latch()];
  await b.serve("valve", { set: async (_call, value) => [seen.push(value), value === 2 && (await go), value][2] });
  const events = await b.subscribe("t");
  await a.object("Pump", "p").set(1);
  await a.object("Pump", "p").later(2);
  await a.publish("t", "old");
  await events.next();
  await refound();
  await deploy(source);
  const c = await connect();
  const first = c.object("Pump", "p").set(3);
  expect(await failureOf(events.next())).toMatchObject({ code: "NOT_KEPT", message: expect.stringContaining("anew") });
  go.open();
  await first;
  await c.object("Pump", "p").set(4);
  expect([seen, await c.inspect("Pump", "p")]).toEqual([
    [1, 2, 3, 4],
    [3, 4],
  ]);
});

it("gives a restored call to the server that waits, which answers without doing it again", async () => {
  const { a, b, refound, world, driver, connect } = await forgetful();
  await a.object("Pump", "p").later(7);
  const records = nextCheckpoint(world);
  let count = 0;
  const service = await b.serve("valve", { set: () => ++count });
  await a.inspect("Pump", "p");
  await refound();
  await driver.until(() => world.sequencer.kernel.ledger.directory.tenants.byOwner.size > 0 && service.isActive);
  const [operator, token, piece] = [await driver.connect(), new Writer().uint(1).finish(), new Writer()];
  for (const [key, value] of records) piece.string(key).bytes(value);
  await operator.request(Op.restoreBegin, token, NO_BYTES, {});
  await operator.request(Op.restoreRecords, token, piece.finish(), {});
  await operator.request(Op.restoreEnd, token, NO_BYTES, {});
  expect([await (await connect()).inspect("Pump", "p"), count]).toEqual([[1], 1]);
});
