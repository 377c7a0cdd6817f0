import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { initCluster } from "../../dist/cli/common/new-cluster.js";
import { idps, output, refusal, scratchFolder } from "../support/cli.js";

function folderWith(network: unknown): string {
  const dir = scratchFolder();
  writeFileSync(join(dir, "n.json"), JSON.stringify(network));
  return dir;
}

it("prints a plan as JSON, and draws names as text", async () => {
  const hub = `<b a="1">&\u001b`;
  const dir = folderWith({
    hosts: { a: 0.8, [hub]: 0.8, c: 0.8 },
    links: [
      ["a", hub],
      [hub, "c"],
    ],
  });
  const plan = JSON.parse(await output(idps(dir, "coterie reassign n.json --algorithm 1 --json --svg n.svg")));
  expect(plan).toMatchObject({ coterie: [[hub]], before: expect.closeTo(0.768, 12), after: expect.closeTo(0.8, 12) });
  const svg = readFileSync(join(dir, "n.svg"), "utf8");
  expect(svg).toContain(">&#60;b a=&#34;1&#34;&#62;&#38;\\u001b</text>");
  expect(svg).not.toMatch(/<b|NaN|Infinity/);
});

it("calls an estimate an estimate, and shows its progress", async () => {
  const dir = folderWith({ hosts: Object.fromEntries(Array.from({ length: 25 }, (_, i) => [`h${i}`, 0.5])) });
  const { code, stdout, stderr } = await idps(dir, "coterie availability n.json --samples 5000 --json");
  expect([code, stderr]).toEqual([0, expect.stringMatching(/^estimating: 0% of 5,000 samples\n/)]);
  const { availability, estimate, error } = JSON.parse(stdout);
  expect([estimate, error]).toEqual([true, expect.closeTo(0.0182, 3)]);
  expect(Math.abs(availability - 0.5)).toBeLessThan(error);
});

it("refuses quorums that do not intersect", async () => {
  const dir = folderWith({ hosts: { a: 1, b: 1 }, coterie: [["a"], ["b"]] });
  await refusal(idps(dir, "coterie check n.json"), 2, /n.json: quorums \["a"\] and \["b"\] do not intersect/);
});

it("takes the sizes for reliability from the cluster's file", async () => {
  const dir = scratchFolder();
  initCluster({ dir, local: 7, observers: ["h6", "h7"] });
  expect(JSON.parse(await output(idps(dir, "reliability --replicas 5 --json")))).toMatchObject({
    hosts: 7,
    notices: 3,
    validCount: 3,
    failStop: { probability: expect.closeTo(3.4895e-8, 11) },
    voting: { probability: 9.985006e-9 },
  });
});
