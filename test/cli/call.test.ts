import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parseArgument, resultJson } from "../../console/call-json.js";
import { clientFolder, idps, output, refusal, scratchFolder } from "../support/cli.js";
import { deployedCluster, newCluster, OBJECTS, startAll } from "../support/cluster.js";

it("deploys a file, and calls it with only the client key", async () => {
  const cluster = await startAll(await newCluster({ hosts: 2 }));
  const deployed = await idps(cluster, ["deploy", OBJECTS]);
  expect(deployed.code).toBe(0);
  expect(deployed.stdout).toContain("  Counter: 2 replicas, valid count 2\n");
  expect(deployed.stdout).toContain("  HastyCounter: 2 replicas, valid count 1\n");
  expect(deployed.stderr).toContain("note: HastyJournal asks for 5 replicas, and has 2");

  const dir = clientFolder(cluster);
  const echoed = await output(idps(dir, 'call Box/a/b echo -5 -1.5e-3 "text" {"a":[null]} --host h2'));
  expect(JSON.parse(echoed)).toEqual(["a/b", -5, -0.0015, "text", { a: [null] }]);
  expect(await output(idps(dir, "call Box/a get"))).toBe("null\n");
  await refusal(idps(dir, ["deploy", OBJECTS]), 2, /cluster\.key is missing/);
});

it("says what is wrong with a call, and whether it ran", async () => {
  const cluster = await deployedCluster({ hosts: 1 });
  const refuses = (line: string, code: number, message: RegExp) =>
    refusal(idps(cluster, `call ${line}`), code, message);
  await refuses("Box get", 2, /Write Type\/key/);
  await refuses("Box/a put bob", 2, /argument 1 is not JSON.*'"bob"'/);
  await refuses("Box/a get --host h9", 2, /no host "h9"/);
  await refuses("Box/a get --timeout soon", 2, /number of seconds/);
  await refuses("Crate/a get", 2, /No type "Crate".*idps deploy.*It did not run/);
  await refuses("Box/a toString", 2, /no public method "toString".*echo.*It did not run/);
  await refuses("Box/a secret", 2, /no public method "secret"/);
  await refuses("Box/a fail", 1, /RangeError: Out of stock\. The call ran/);
  await refuses("Box/a unencodable", 1, /result\.callback.*The call ran/);
});

it("refuses a file that does not compile, with no cluster at hand", async () => {
  const dir = scratchFolder();
  writeFileSync(join(dir, "bad.ts"), "export class Broken {\n  run( {\n");
  await refusal(idps(dir, "deploy bad.ts"), 2, /bad\.ts:\d+:\d+: syntax error/);
  await refusal(idps(dir, "deploy absent.ts"), 2, /no such file/);
});

it("refuses arguments that JSON would change in silence", () => {
  expect(() => parseArgument("[9007199254740993]", 1)).toThrow(/argument 2 holds "9007199254740993".*as text/);
  expect(() => parseArgument("1e999", 0)).toThrow("cannot hold exactly");
  expect(() => parseArgument("{to:bob}", 0)).toThrow("in single quotes");
  expect(parseArgument('["\\"9007199254740993", 9007199254740992]', 0)).toEqual(['"9007199254740993', 2 ** 53]);
});

it("prints what JSON lacks in a wrapper that names it", () => {
  const value = [
    5n,
    new Map([[1, new Set(["a"])]]),
    new Date(0),
    Uint8Array.of(1, 2),
    Number.NaN,
    -0,
    { u: undefined },
  ];
  expect(JSON.parse(resultJson(value))).toEqual([
    { $bigint: "5" },
    { $map: [[1, { $set: ["a"] }]] },
    { $date: "1970-01-01T00:00:00.000Z" },
    { $bytes: "AQI=" },
    { $number: "NaN" },
    -0,
    { u: { $undefined: true } },
  ]);
});
