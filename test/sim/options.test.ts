import { expect, it } from "vitest";
import { failureOf, promised } from "./promised.js";

const source = `
  export class Shop extends ReplicatedObject {
    provide(options) { this.ctx.provide("job", "offer", options); }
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
  ];
  const ends = [500, "quote", null].flatMap((options) =>
    [...outside, shop.provide, shop.offer, shop.service].map((call) => call(options)),
  );
  ends.push(...outside.map((call) => call(new AbortController().signal)));
  for (const end of await Promise.all(ends.map(failureOf))) expect(end.message).toMatch(/must be an object/);
});
