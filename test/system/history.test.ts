import { expect, test } from "vitest";
import { Site } from "./site.js";

test("the check of a load fails when objects change behind its back", async () => {
  const site = await Site.start();
  const load = await site.load();
  await load.progress();
  await load.check();

  const intruder = await site.connect();
  await intruder.object<{ write(value: number): number }>("Register", "k0").write(-1);
  await expect(load.check()).rejects.toThrow("the history of Register/k0 is illegal");
  await intruder.object<{ append(padding: string, id: number): number }>("Journal", "k0").append("", 0.5);
  await expect(load.check()).rejects.toThrow("Journal/k0 holds 0.5, which nobody sent");
});
