import { expect, it } from "vitest";
import { HOST_DEPENDENT } from "../../dist/sim/host.js";
import { promised } from "./promised.js";
import { objectOn, QUICK_PACE } from "./support.js";

const source = `
  const isWrong = (text) => text.charCodeAt(text.length - 1) === 3;
  export class Thing extends ReplicatedObject {
    state = 0;
    idle() {}
    say() { this.ctx.publish("t", 1); return "said"; }
    sayIfWrong(text) { if (isWrong(text)) this.say(); }
    async askIfWrong(text) { if (isWrong(text)) await this.ctx.object(Thing, "other").idle().catch(() => {}); this.say(); }
  }`;

it("keeps a call in the journal when a wrong replica's effects come after it was found clear", async () => {
  const { a, world, driver, sleep } = await promised({ source, pace: QUICK_PACE });
  const object = () => objectOn(world.sequencer, "Thing/t");
  // So that h3 is not the one to ship the state.
  await a.object("Thing", "first").idle();
  world.hosts[2].laneMs = 300;
  await a.object("Thing", "t").sayIfWrong(HOST_DEPENDENT);
  await a.transaction(async (tx) => {
    await tx.object("Thing", "t").idle();
    await driver.until(() => object().save?.agreed);
    world.hosts[0].laneMs = world.hosts[1].laneMs = 5;
    await driver.until(() => object().emitting.length > 0);
  });
  await sleep(100);
  expect([object().base.call, object().emitting.length]).toEqual([2, 0]);
  expect(await a.object("Thing", "t").say()).toBe("said");
});

it.each([0.05, 20])("frees a wrong replica that asks where the others made an effect, after %f ms", async (laneMs) => {
  const { a, world } = await promised({ source });
  world.hosts[2].laneMs = laneMs;
  await a.object("Thing", "t").askIfWrong(HOST_DEPENDENT);
  world.hosts[0].laneMs = 60_000;
  expect(await a.object("Thing", "t", { timeoutMs: 500 }).say()).toBe("said");
});
