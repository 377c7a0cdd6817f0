import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { askOnce } from "../../client/admin/kernel-link.js";
import { Connection } from "../../client/connection/connection.js";
import { nodePlatform } from "../../client/connection/platform.js";
import { credentialsFor, tlsDial } from "../../client/transport/dial.js";
import { NO_BYTES } from "../../core/bytes.js";
import { findHost } from "../../core/config/index.js";
import { newKeyText } from "../../core/config/keys.js";
import type { AdminRequest } from "../../protocol/admin.js";
import { Op } from "../../protocol/requests.js";
import { clientFolder, idps, output, refusal } from "../support/cli.js";
import { deployedCluster, newCluster, PATIENCE_MS, startAll } from "../support/cluster.js";

it("gives the client key no right but to call, even through the raw protocol", async () => {
  const { loaded } = await startAll(await newCluster({ hosts: 1 }));
  const credentials = credentialsFor(loaded, "client");
  const host = findHost(loaded.config, "h1");
  const requests: AdminRequest[] = [
    { op: "fault", fault: { kind: "wrong-result" } },
    { op: "add-host", host: { ...host, id: 2, name: "h2" } },
    { op: "remove-host", name: "h1" },
    { op: "backup-page", position: 0, first: 0 },
  ];
  const forbidden = { code: "FORBIDDEN", outcome: "not-run" };
  for (const request of requests) {
    await expect(askOnce(tlsDial(credentials), host, request, PATIENCE_MS)).rejects.toMatchObject(forbidden);
  }
  const posing = tlsDial({ kind: "cluster", keys: credentials.keys });
  await expect(askOnce(posing, host, { op: "status" }, PATIENCE_MS)).rejects.toMatchObject({ code: "BAD_KEY" });

  const connection = new Connection(loaded.config, nodePlatform(credentials), { timeoutMs: PATIENCE_MS });
  onTestFinished(() => connection.close());
  await connection.opened(undefined);
  for (const op of [Op.deploy, Op.restoreBegin, Op.restoreRecords, Op.restoreEnd]) {
    await expect(connection.request(op, NO_BYTES, Buffer.of(0), {})).rejects.toMatchObject(forbidden);
  }
});

it("refuses a wrong key, and lets no key into logs or status", async () => {
  const cluster = await deployedCluster({ hosts: 1, env: { IDPS_LOG: "debug" } });
  const dir = clientFolder(cluster);
  writeFileSync(join(dir, "client.key"), newKeyText());
  const refused = async () => (await cluster.report("h1")).counters.refusedHandshakes;
  expect(await refused()).toBe(0);
  await refusal(idps(dir, "status --timeout 30"), 2, /does not accept this client key\. Copy client\.key/);
  await refusal(idps(dir, "call Box/a get"), 2, /does not accept this client key.*It did not run/);
  expect(await refused()).toBeGreaterThan(0);

  const shown = (await output(idps(cluster, "status --json --timeout 30"))) + cluster.log("h1");
  expect(shown).toContain("h1 is listening");
  for (const file of ["cluster.key", "client.key"]) {
    const key = Buffer.from(readFileSync(join(cluster.loaded.dir, file), "utf8").trim(), "hex").subarray(0, 9);
    for (const form of [key.toString("hex"), key.toString("base64"), key.join(",")]) expect(shown).not.toContain(form);
  }
});
