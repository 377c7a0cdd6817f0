import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { idps, output } from "../support/cli.js";
import { agreement, clientOf, deployedCluster, eventually } from "../support/cluster.js";
import { bearer, curl, originOf } from "../support/http.js";
import { launchChromium } from "./browser.js";
import { preloading } from "./site.js";

test("a stalled disk shows everywhere, during the stall and after, and a hung one is waited for", async () => {
  const wrap = (_: string, argv: string[]) => preloading("stalling-disk", argv);
  const cluster = await deployedCluster({ hosts: 3, timing: "relaxed", wrap });
  const counter = (await clientOf(cluster)).object("Counter", "c");
  const browser = await launchChromium();
  onTestFinished(() => browser.close());
  const page = await browser.newPage();
  await page.goto((await output(idps(cluster, "console --host h1"))).trim());
  const metrics = async () =>
    (await curl(`${originOf(cluster, "h2")}/metrics`, ["-H", `Authorization: ${bearer(cluster)}`])).text;
  const shows = (words: RegExp, level: string) =>
    eventually(async () => {
      expect(await output(idps(cluster, "status"))).toMatch(words);
      expect(await page.locator("#warnings").textContent()).toMatch(words);
      expect((await idps(cluster, "doctor")).stdout).toMatch(new RegExp(`${level} \\(disk\\): ${words.source}`));
    });
  const flag = join(cluster.loaded.dir, "stall-h2");
  const stall = async (): Promise<void> => {
    writeFileSync(flag, "");
    await counter.add?.(1);
  };

  await stall();
  await shows(/The disk of h2 has stalled: a write has waited \d+ s/, "fault");
  expect(cluster.log("h2")).toContain("the disk of this host has stalled");
  expect(await metrics()).toContain('idps_warnings{check="disk",level="fault"} 1');
  expect(await page.locator("#verdict").textContent()).toContain("h2 has a warning");

  rmSync(flag);
  await shows(/The disk of h2 stalled for \d+ s, until \d+ s ago/, "warning");
  expect(cluster.log("h2")).toMatch(/writes again, after a stall of \d+ s/);
  expect(await page.locator("#timeline").textContent()).toContain("The disk of h2 has stalled");
  expect(await metrics()).toMatch(/^idps_disk_stalls_total [1-9].*^idps_disk_stalled_seconds_total [1-9]/ms);
  expect(await metrics()).toContain('idps_warnings{check="disk",level="fault"} 0');

  await stall();
  await eventually(() => expect(cluster.log("h2")).toContain("one write has taken over 30 s"));
  await shows(/h2 cannot write to \S+, and waits: one write has taken over 30 s/, "fault");
  rmSync(flag);
  expect(await counter.add?.(1)).toBe(3);
  await agreement(cluster);
});
