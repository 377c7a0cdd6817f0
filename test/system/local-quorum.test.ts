import { expect, test } from "vitest";
import { CLIENT } from "./lab.js";
import { Site } from "./site.js";

test("three hosts of seven, cut off from the rest, go on locking what only they share", async () => {
  const three = ["h1", "h2", "h3"];
  const rule = (match, hosts) => `{ match = "${match}", strategy = "quorum", hosts = ${JSON.stringify(hosts)} }`;
  const site = await Site.start({
    hosts: 7,
    timing: "relaxed",
    settings: [`locks = [${rule("printer", three)}, ${rule("crane", ["h3", "h4", "h5"])}]`],
  });
  const old = await site.connect();
  const before = await old.lock("printer");
  await (await old.lock("crane")).release();
  await site.lab.separate([...three, CLIENT], site.others(...three));

  const fresh = await site.connect();
  expect(await fresh.tryLock("printer")).toBeUndefined();
  await before.release();
  let { token } = before;
  for (const client of [fresh, old, fresh, old]) {
    await using lock = await client.lock("printer");
    expect(lock.token).toBeGreaterThan(token);
    token = lock.token;
  }
  const [ordered, crane] = await Promise.allSettled(
    ["plain", "crane"].map((name) => old.lock(name, { timeoutMs: 3000 })),
  );
  expect(ordered.reason).toMatchObject({ outcome: "not-run" });
  expect(crane.reason).toMatchObject({
    outcome: "not-run",
    message: expect.stringMatching(/h4, h5 cannot be reached/),
  });
});
