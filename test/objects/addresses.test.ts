import { expect, test } from "vitest";
import { Random } from "../../dist/core/random.js";
import { Addresses } from "../../dist/objects/directory/addresses.js";

test("objects whose addresses hash alike are told apart", () => {
  const [random, addresses] = [new Random(1), new Addresses()];
  const objects = Array.from({ length: 200_000 }, () => ({
    identity: { type: "T", key: random.float().toString(36) },
  }));
  for (const object of objects) addresses.add(object);
  expect(addresses.slots.size).toBeLessThan(objects.length);
  expect(objects.filter((object) => addresses.named("T", object.identity.key) !== object)).toEqual([]);
  expect(addresses.named("T", "absent")).toBeUndefined();
});
