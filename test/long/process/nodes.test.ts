import { execFile, execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { describe, expect, it } from "vitest";
import { scratchFolder } from "../../support/cli.js";
import { clientOf, eventually, newCluster, PATIENCE_MS, startAll } from "../../support/cluster.js";
import { codeBlocks } from "../../support/docs.js";

const NODES: Record<string, string> = JSON.parse(
  execFileSync(process.execPath, ["scripts/install-nodes.mjs"], { encoding: "utf8" }),
);
const RELEASES = Object.keys(NODES);
const MAIN = resolve("dist/cli/main.js");
const support = (name: string): string => resolve("test/support/nodes", name);

const PLACES = {
  20: { LC_ALL: "de_DE.UTF-8", TZ: "Europe/Berlin" },
  22: { LC_ALL: "sv_SE.UTF-8", TZ: "America/St_Johns" },
  24: { LC_ALL: "tr_TR.UTF-8", TZ: "Asia/Kathmandu" },
  latest: { LC_ALL: "ar_EG.UTF-8", TZ: "Pacific/Auckland" },
};

async function run(release: string, args: string[], env = {}, cwd = "."): Promise<string> {
  const options = { cwd, env: { ...process.env, IDPS_CONFIG: "", ...env }, timeout: 300_000 };
  const failed = (error) => Promise.reject(new Error(`${error.message}\n${error.stdout}`));
  return (await promisify(execFile)(NODES[release], args, options).catch(failed)).stdout;
}

/** Host h1 runs on the first of the releases, in its locale and zone, and so on. */
async function clusterOn(releases: string[]) {
  const wrap = (host: string, [, ...args]: string[]) => {
    const release = releases[Number(host.slice(1)) - 1];
    return ["env", ...Object.entries(PLACES[release]).map((pair) => pair.join("=")), NODES[release], ...args];
  };
  return startAll(await newCluster({ hosts: releases.length, wrap }));
}

async function firstObjectRuns(hosts: string[], operator: string): Promise<void> {
  const cluster = await clusterOn(hosts);
  const { dir } = cluster.loaded;
  const idps = (line: string) => run(operator, [MAIN, ...line.split(" "), "--timeout", "40"], {}, dir);
  writeFileSync(join(dir, "bank.ts"), codeBlocks("README.md", /^ts$/)[0]);
  await idps("deploy bank.ts");
  expect(await idps("call Account/alice deposit 5")).toBe("5\n");
  cluster.signal("h1", "SIGKILL");
  expect(await idps("call Account/alice deposit 5")).toBe("10\n");
}

async function inKit(release: string, ...calls: unknown[][]): Promise<{ results: unknown[]; ownOffset: number }> {
  return JSON.parse(await run(release, [support("in-kit.mjs"), JSON.stringify(calls)], PLACES[release]));
}

const LOCAL_EXPRESSIONS = [
  "new Date(0)",
  "[-1e14, NaN, 8e15].map((ms) => [new Date(ms), new Date(ms).toDateString(), new Date(ms).toTimeString()])",
  "['FullYear', 'Year', 'Month', 'Date', 'Day', 'Hours', 'Minutes', 'TimezoneOffset'].map((part) => new Date(-1)['get' + part]())",
  "['FullYear', 'Year', 'Month', 'Date', 'Hours', 'Minutes'].map((part) => new Date(-1)['set' + part](3))",
  "[new Date(2030, 2, 31, 2, 30), new Date(new Date(7)), new Date(['Jan 5 2030']), new Date(null)].map(Number)",
  "new (class extends Date {})(99, 1).toJSON()",
  `['2030', '2030-01-05', '0001-01-01', '2030-01-05T10:00', '2030-01-05T10:00:00.5Z', '2030-01-05T10:00-05:00',
    '2030-01-05 10:00', '1/5/2030 3:04 PM', 'Jan 5 2030 10:00 EST', '10:00 5-Jan-2030', '5 Jan 2030 10:00 +0100',
    'Sat Jan 05 2030 10:00:00 GMT+0100 (CET)', 'Jan 5 2030 (UTC', 'soon'].map((text) => [Date.parse(text), +new Date(text)])`,
  `['', 'Date', 'Time'].flatMap((part) => [undefined, 'ja', 'en-GB', 'th', 'zz', ['de']].map((locale) =>
    [0, NaN].map((ms) => new Date(ms)['toLocale' + part + 'String'](locale))))`,
  "[new Date(0).toLocaleString('de'), new Date(0).toLocaleString('zz', { timeZone: 'Asia/Tokyo' })]",
  "[[1234.5, 12345n, new Date(0)].toLocaleString(), Float64Array.of(1234.5).toLocaleString(), (1234.5).toLocaleString([])]",
  "[undefined, 'sv', 'zz', ['zz']].map((locale) => ['z', 'ä', 'ı', 'i'].sort((a, b) => a.localeCompare(b, locale)))",
  "['I'.toLocaleLowerCase(), 'i'.toLocaleUpperCase(), 'i'.toLocaleUpperCase([]), 'i'.toLocaleUpperCase('tr')]",
  `Object.getOwnPropertyNames(Intl).filter((name) => Intl[name].supportedLocalesOf).flatMap((name) =>
    [undefined, 'zz', 'fr'].map((locale) => new Intl[name](locale, name === 'DisplayNames' ? { type: 'region' } : {}).resolvedOptions().locale.slice(0, 2)))`,
  "[Intl.DateTimeFormat().resolvedOptions().timeZone, new (Intl.NumberFormat().constructor)().format(1234.5)]",
  "Intl.DateTimeFormat(undefined, Object.freeze({ timeStyle: 'full', timeZone: undefined })).formatRange(0, 1e7)",
  `globalThis.Temporal && [Temporal.Now.timeZoneId(), ...[new Date(0).toTemporalInstant(), Temporal.Duration.from('PT90M'),
    Temporal.PlainDate.from('2030-01-05'), Temporal.ZonedDateTime.from('2030-01-05[Asia/Tokyo]')].map((each) => each.toLocaleString())]`,
];

describe.each(RELEASES)("on Node %s", (release) => {
  it("the README's first object runs", () => firstObjectRuns([release, release, release], release));

  it("the demo goes on without its sequencer", async () => {
    expect(await run(release, [MAIN, "demo", "kill-sequencer"])).toContain("No call failed.");
  });

  it("objects in the test kit see en-US, UTC and the log's time, and the test keeps its own zone", async () => {
    const natively = `JSON.stringify(${JSON.stringify(LOCAL_EXPRESSIONS)}.map((text) => String(eval(text))))`;
    const expected = JSON.parse(await run(release, ["-p", natively], { LC_ALL: "en_US.UTF-8", TZ: "UTC" }));
    const clocks = ["Date()", "Intl.DateTimeFormat().format()"];
    if (release === "latest")
      clocks.push(
        "Temporal.Now.instant().epochMilliseconds === Date.now()",
        "[Temporal.Now.plainDateISO(), Temporal.Now.plainDateISO('Asia/Tokyo'), Temporal.Now.plainTimeISO().hour]",
        "[Temporal.Now.plainDateTimeISO().year, Temporal.Now.zonedDateTimeISO().timeZoneId]",
      );
    const { results, ownOffset } = await inKit(release, ["evaluate", LOCAL_EXPRESSIONS], ["evaluate", clocks]);
    expect(results[0]).toEqual(expected);
    const now = expect.stringMatching(/^Sun Mar 31 2030 23:30:\d\d GMT\+0000 \(Coordinated Universal Time\)$/);
    const times = [now, "3/31/2030", "true", "2030-03-31,2030-04-01,23", "2030,UTC"];
    expect(results[1]).toEqual(times.slice(0, clocks.length));
    expect(ownOffset).not.toBe(0);
  });

  it("every built-in has been judged", async () => {
    const list = readFileSync(support("judged-built-ins.txt"), "utf8");
    const judged = [...list.matchAll(/^([\w.]+):(.*(?:\n .*)*)/gm)].flatMap(([, owner, names]) =>
      names.split(/\s+/).map((name) => `${owner}.${name}`),
    );
    const members: Record<string, string[]> = JSON.parse(await run(release, [support("list-built-ins.mjs")]));
    const present = Object.entries(members).flatMap(([owner, names]) => names.map((name) => `${owner}.${name}`));
    expect(present).toContain("Date.getHours");
    expect(
      present.filter((name) => !judged.includes(name)),
      "See test/support/nodes/judged-built-ins.txt",
    ).toEqual([]);
  });
});

it("every function of Math gives the same bits on every Node, and powers those that deployed code relies on", async () => {
  const forms = ["eval('1.1 ** 4')", "(0, eval)('10 ** -4')", "((x) => eval('x **= 4'))(1.1)"];
  let earlier = {};
  for (const release of RELEASES) {
    const { results } = await inKit(release, ["mathHashes"], ["evaluate", forms]);
    expect(results[0], `Node ${release}`).toMatchObject({ ...earlier, pow: 125637144, "**": 125637144 });
    expect(results[1]).toEqual(["1.4641000000000004", "0.0001", "1.4641000000000004"]);
    earlier = results[0] as object;
  }
});

describe("on a cluster that mixes Nodes and locales", () => {
  it("the README's first object runs", () => firstObjectRuns(RELEASES, "latest"));

  it("the whole demo runs", async () => {
    const turns = join(scratchFolder(), "turns");
    const env = { IDPS_TEST_NODES: JSON.stringify(Object.values(NODES)), IDPS_TEST_TURNS: turns };
    const story = await run("latest", ["--import", support("take-turns.mjs"), MAIN, "demo"], env);
    expect(story).toContain("No call failed.");
    expect(new Set(readFileSync(turns, "utf8").trim().split("\n"))).toEqual(new Set(Object.values(NODES)));
  });

  it("replicas agree, and where they cannot, the errors, the log and the doctor name the versions", async () => {
    const cluster = await clusterOn(["20", "22", "latest"]);
    const file = join(cluster.loaded.dir, "probes.ts");
    const text = `import { Probe } from ${JSON.stringify(support("probe.ts"))};
      export { Probe };
      export class Unanimous extends Probe { static validCount = 3; }`;
    writeFileSync(file, text);
    await cluster.deploy(file);
    const client = await clientOf(cluster);
    const date = "Thu Jan 01 1970 00:00:00 GMT+0000 (Coordinated Universal Time)";
    const powers = [1.4641000000000004, 0.0001, 1.4641000000000004, date, "1,234.5"];
    expect(await client.object("Unanimous", "a").powers()).toEqual(powers);

    const versions = /Node is 20\.[\d.]+ on h1 and 22\.[\d.]+ on h2 and [\d.]+ on h3/;
    const message = expect.stringMatching(versions);
    await expect(client.object("Probe", "b").newerBuiltIns()).rejects.toMatchObject({ code: "NO_AGREEMENT", message });
    await client.object("Probe", "c").evaluate(["typeof Iterator"]);
    await eventually(() => expect(cluster.log("h2")).toMatch(RegExp(`Probe/c on h1 was outvoted.*${versions.source}`)));

    // A warning leaves the exit code alone, but a busy machine may cause a fault.
    const report = await eventually(() => run("24", [MAIN, "doctor"], {}, cluster.loaded.dir));
    expect(report).toMatch(/HOST +IDPS +NODE +ICU +TIME ZONE DATA\nh1 +\S+ +20\.[\d.]+ +[\d.]+ +\d{4}[a-z]\n/);
    expect(report).toMatch(/warning \(versions\): Node is 22\.[\d.]+ on h2, but 20\.[\d.]+ on h1\./);

    // As in the middle of a rolling upgrade: the two that are left differ, and the call waits for the third.
    cluster.signal("h3", "SIGKILL");
    const late = await clientOf(cluster, { timeoutMs: PATIENCE_MS });
    await eventually(() =>
      expect(late.object("Probe", "d", { timeoutMs: 1500 }).newerBuiltIns()).rejects.toMatchObject({
        code: "TIMEOUT",
        message,
      }),
    );
  });
});
