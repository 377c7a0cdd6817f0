import { expect, it } from "vitest";
import { failureOf, promised } from "../support/promised.js";

const source = `
  export class Shop extends ReplicatedObject {
    provide(options) { this.ctx.provide("job", "offer", options); }
    cron(options) { this.ctx.cron("* * * * *", "offer", options); }
    offer(options) { return this.ctx.offer("job", 1, options); }
    service(options) { return this.ctx.service("valve", options).open(); }
  }`;

it("refuses a bare time-out, name or signal where options belong", async () => {
  const { a } = await promised({ source });
  const [shop, lock] = [a.object("Shop", "s"), await a.lock("shared", { mode: "shared" })];
  const outside = [
    async (options) => a.object("Shop", "s", options),
    (options) => a.subscribe("topic", options),
    (options) => a.transaction(() => {}, options),
    (options) => a.lock("name", options),
    (options) => lock.upgrade(options),
    (options) => lock.release(options),
  ];
  const ends = [500, "quote", null].flatMap((options) =>
    [...outside, shop.provide, shop.offer, shop.service].map((call) => call(options)),
  );
  ends.push(...outside.map((call) => call(new AbortController().signal)));
  for (const end of await Promise.all(ends.map(failureOf))) expect(end.message).toMatch(/must be an object/);
  expect((await failureOf(shop.cron(null))).message).toMatch(/the options of cron are/);
});

it("frees a lock though the wait for its release is aborted", async () => {
  const { a, b } = await promised({ source });
  const lock = await a.lock("name");
  expect(await failureOf(lock.release({ signal: AbortSignal.abort() }))).toMatchObject({
    code: "ABORTED",
    outcome: "unknown",
  });
  expect(await b.lock("name", { timeoutMs: 500 })).toMatchObject({ abandoned: false });
});

it("gives up the wait for an event at a deadline or a signal, and loses none", async () => {
  const { a, b } = await promised({ source });
  const events = await a.subscribe("topic");
  const controller = new AbortController();
  const aborted = failureOf(events.next({ signal: controller.signal }));
  expect(await failureOf(events.next({ timeoutMs: 100 }))).toMatchObject({ code: "TIMEOUT", outcome: "not-run" });
  controller.abort();
  expect(await aborted).toMatchObject({ code: "ABORTED" });
  await b.publish("topic", "first");
  expect((await events.next({ timeoutMs: 1000 })).value).toMatchObject({ position: 1, value: "first" });
});
