import { connect, IdpsError, ObjectError } from "idps";
import { expect, it } from "vitest";
import { idps, output, refusal } from "../support/cli.js";
import { clientOf, deployedCluster, eventually, newCluster } from "../support/cluster.js";
import { Box, Counter, Journal } from "../support/objects.js";

const failure = (call: Promise<unknown>) =>
  call.then(() => expect.unreachable("it succeeded")).catch((e: unknown) => e);

it("carries values and thrown errors, and refuses bad calls with their outcome", async () => {
  const client = await clientOf(await deployedCluster({ hosts: 1 }));
  const box = client.object(Box, "k");
  const value = { big: 2n ** 70n, map: new Map([[1, new Set([-0])]]), at: new Date(5), bytes: Uint8Array.of(1, 2) };
  await box.put(value);
  expect(await box.get()).toEqual(value);

  const thrown = await failure(box.fail());
  expect(thrown).toBeInstanceOf(ObjectError);
  expect(thrown).toMatchObject({ name: "RangeError", message: "Out of stock.", item: 7, outcome: "ran" });

  const unencodable = await failure(box.put({ list: [() => 1] }));
  expect(unencodable).toBeInstanceOf(IdpsError);
  expect(unencodable).toMatchObject({ code: "BAD_VALUE", message: expect.stringContaining("arguments[0].list[0]") });
  expect(await failure(box.put(new Uint8Array(5 << 20)))).toMatchObject({ code: "TOO_LARGE", outcome: "not-run" });
  expect(await failure(client.object(Box, "k".repeat(2000)).get())).toMatchObject({ code: "TOO_LARGE" });
  expect(await failure(client.object<Box>("Crate", "k").get())).toMatchObject({ code: "UNKNOWN_TYPE" });
  expect(await failure(box.unencodable())).toMatchObject({ code: "BAD_VALUE", outcome: "ran" });
  expect(await box.get()).toEqual(value);

  await client.close();
  expect(await failure(box.get())).toMatchObject({ code: "CLOSED", outcome: "not-run" });
});

it("ends a wait at its deadline or signal, and says whether the call may have run", async () => {
  const cluster = await deployedCluster({ hosts: 1 });
  const client = await clientOf(cluster);
  const journal = (options = {}) => client.object(Journal, "j", options);
  const reason = new Error("enough");
  const early = await failure(journal({ signal: AbortSignal.abort(reason) }).append("never"));
  expect(early).toMatchObject({ code: "ABORTED", outcome: "not-run", cause: reason });

  const unsent = new AbortController();
  const queued = failure(journal({ signal: unsent.signal }).append("never"));
  unsent.abort();
  expect(await queued).toMatchObject({ code: "ABORTED", outcome: "not-run" });

  cluster.signal("h1", "SIGSTOP");
  // A signal takes effect a moment after it is sent.
  await eventually(() => expect(cluster.report("h1", 100)).rejects.toThrow("does not answer"));
  const sent = new AbortController();
  const aborted = failure(journal({ signal: sent.signal }).append("aborted"));
  expect(await failure(journal({ timeoutMs: 100 }).append("late"))).toMatchObject({
    code: "TIMEOUT",
    outcome: "unknown",
  });
  sent.abort();
  expect(await aborted).toMatchObject({ code: "ABORTED", outcome: "unknown" });

  cluster.signal("h1", "SIGCONT");
  await journal().append("next");
  expect(await journal().entries()).toEqual(["aborted", "late", "next"]);
});

it("gives up connecting at its deadline or signal", async () => {
  const config = (await newCluster({ hosts: 1 })).loaded.path;
  expect(await failure(connect({ config, timeoutMs: 100 }))).toMatchObject({ code: "UNAVAILABLE", outcome: "not-run" });
  expect(await failure(connect({ config, signal: AbortSignal.timeout(20) }))).toMatchObject({ code: "ABORTED" });
  expect(await failure(connect({ config, host: "h9" }))).toMatchObject({ code: "BAD_INPUT" });
  expect(await failure(connect({ config, timeoutMs: -1 }))).toMatchObject({ code: "BAD_INPUT" });
});

it("refuses calls without a quorum, and runs none of them later", async () => {
  const cluster = await deployedCluster({ hosts: 3 });
  const client = await clientOf(cluster);
  expect(await client.object(Counter, "c").add(1)).toBe(1);
  const survivor = await cluster.sequencer();
  await Promise.all(cluster.names.filter((name) => name !== survivor).map((name) => cluster.kill(name)));
  await eventually(async () => expect((await cluster.report(survivor)).sequencer).toBeNull());

  expect(await output(idps(cluster, "status --timeout 30"))).toMatch(/^No sequencer/);
  await refusal(idps(cluster, "call Counter/c add 10 --timeout 1"), 1, /Cannot connect: .* It did not run\./);
  expect(await failure(client.object(Counter, "c", { timeoutMs: 100 }).add(100))).toMatchObject({
    code: "UNAVAILABLE",
    outcome: "not-run",
    message: expect.stringContaining(`${survivor} has no quorum`),
  });
  cluster.start(survivor === "h1" ? "h2" : "h1");
  expect(await client.object(Counter, "c").add(1)).toBe(2);
});
