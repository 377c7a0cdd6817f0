import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { createServer } from "node:net";
import { it, onTestFinished } from "vitest";
import { idps, refusal } from "../support/cli.js";
import { newCluster, startAll } from "../support/cluster.js";

it("refuses to start on a port in use, as an unknown host, or from a bad file", async () => {
  const cluster = await newCluster({ hosts: 1 });
  const { ip, port } = cluster.loaded.config.hosts[0]?.addresses[1] ?? {};
  const squatter = createServer().listen(port, ip);
  onTestFinished(() => void squatter.close());
  await once(squatter, "listening");
  await refusal(idps(cluster, "kernel --host h1"), 2, new RegExp(`TCP ${ip}:${port}.*choose other ports`));
  await once(squatter.close(), "close");

  await startAll(cluster);
  await refusal(idps(cluster, "kernel --host h1"), 2, /in use/);
  await refusal(idps(cluster, "kernel --host h2"), 2, /no host "h2"\. The hosts are h1/);
  appendFileSync(cluster.loaded.path, 'colour = "red"\n');
  await refusal(idps(cluster, "kernel --host h1"), 2, /cluster\.toml:\d+: .*colour/);
});
