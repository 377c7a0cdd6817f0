import { it } from "vitest";
import { idps, refusal } from "../support/cli.js";
import { newCluster, startAll } from "../support/cluster.js";

it("says how to write a fault", async () => {
  const cluster = await newCluster({ hosts: ["h1=127.0.0.1"], mode: "unicast" });
  await refusal(idps(cluster, "fault h1 explode"), 2, /no fault "explode".*loss LAN RATE/);
  await refusal(idps(cluster, "fault h1 loss a"), 2, /idps fault HOST loss LAN RATE/);
  await refusal(idps(cluster, "fault h1 cut-lan b"), 2, /no LAN "b"\. Name a\./);
  await refusal(idps(cluster, "fault h1 loss a 20"), 2, /"20" is not a loss rate.*20%/);
  await refusal(idps(cluster, "fault h1 heal"), 1, /Cannot reach h1.*no kernel listening/);
});

it("needs --allow-faults", async () => {
  const cluster = await startAll(await newCluster({ hosts: 1, allowFaults: false }));
  await refusal(idps(cluster, "fault h1 loss a 20%"), 1, /Start its kernel with --allow-faults/);
});
