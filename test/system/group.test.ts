import { execFile, fork } from "node:child_process";
import { promisify } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { clientOf, eventually, newCluster, PATIENCE_MS, startAll } from "../support/cluster.js";
import { compiled } from "../support/example.js";

const LEASE_MS = 3000;

function startMember(program: string, config: string, name: string) {
  const child = fork(program, [config, name, String(LEASE_MS)], { execArgv: [] });
  onTestFinished(() => void child.kill("SIGKILL"));
  const events = [];
  child.on("message", (message) => events.push(message));
  const last = (wanted: string) => events.findLast(({ event }) => event === wanted);
  const next = (wanted: string) => eventually(() => last(wanted) ?? expect.fail(`${name} has not said "${wanted}"`));
  const report = async () => {
    const before = last("report");
    child.send("report");
    await eventually(() => expect(last("report")).not.toBe(before));
    return last("report");
  };
  return { name, child, last, next, report };
}

test("a group outlives its root, an inner member and two holders, killed or stopped", async () => {
  const cluster = await startAll(await newCluster({ hosts: 1 }));
  const program = await compiled("test/support/group-member.ts");
  const start = (name: string) => startMember(program, cluster.loaded.path, name);
  const live = new Map(["m1", "m2", "m3", "m4", "m5", "m6"].map((name) => [name, start(name)]));
  await Promise.all([...live.values()].map(({ next }) => next("joined")));
  const reports = () => Promise.all([...live.values()].map(({ report }) => report()));
  const tree = () =>
    eventually(async () => {
      const all = await reports();
      expect(all.map(({ tree }) => tree.toSorted())).toEqual(all.map(() => [...live.keys()].sort()));
      return all[0].tree.map((name) => live.get(name));
    });
  const harm = ({ name, child }, signal) => live.delete(name) && child.kill(signal);

  // Leaves fill the holes, so the holder becomes an inner member and the first waiter the root.
  const [root, inner, , third, second, first] = await tree();
  first.child.send("acquire");
  const grants = [await first.next("holds")];
  second.child.send("acquire");
  harm(inner, "SIGKILL");
  await tree();
  harm(root, "SIGKILL");
  await tree();
  for (const { holder } of await reports()) expect(holder).toBe(first.name);
  expect([first.last("lost"), second.last("holds")]).toEqual([undefined, undefined]);

  harm(first, "SIGKILL");
  grants.push(await second.next("holds"));
  third.child.send("acquire");
  harm(second, "SIGSTOP");
  grants.push(await third.next("holds"));
  second.child.kill("SIGCONT");
  await second.next("lost");
  await second.next("out");
  expect(grants.map(({ abandoned }) => abandoned)).toEqual([false, true, true]);
  for (const index of [1, 2]) expect(BigInt(grants[index].token)).toBeGreaterThan(BigInt(grants[index - 1].token));

  live.set("late", start("late"));
  await live.get("late").next("joined");
  for (const { child } of live.values()) child.send("hush");
  await eventually(async () => {
    const all = await reports();
    for (const [index, name] of [...live.keys()].entries()) {
      const { heard, sent } = all[index];
      expect(heard).toEqual(all[0].heard);
      const own = heard.filter((line) => line.startsWith(`${name} `));
      expect(own).toEqual(Array.from({ length: sent }, (_, count) => `${name} ${count + 1}`));
    }
    expect(all[0].heard.length).toBeGreaterThan(live.size);
  });
});

test("the classroom example shows a latecomer the board, and its members listen only on loopback", async () => {
  const cluster = await startAll(await newCluster({ hosts: 1 }));
  const client = await clientOf(cluster);
  const lines = ["teacher: 6 x 7 ="];
  const listening = async () => {
    const { stdout } = await promisify(execFile)("ss", ["-Hltnp"]);
    return stdout
      .split("\n")
      .filter((line) => line.includes(`pid=${process.pid},`))
      .map((line) => line.split(/\s+/)[3]);
  };
  const before = await listening();
  const teacher = await client.group("classroom", {
    onMessage: ({ value, hasFloor }) => hasFloor && lines.push(value.write),
    snapshot: () => lines,
    restore: () => {},
  });
  const own = (await listening()).filter((address) => !before.includes(address));
  expect(own).toEqual([expect.stringMatching(/^127\./)]);

  const options = { env: { ...process.env, IDPS_CONFIG: cluster.loaded.path }, timeout: PATIENCE_MS };
  const run = promisify(execFile)(process.execPath, [await compiled("examples/classroom/run.ts"), "pupil"], options);
  run.child.stdin.end("42\n/done\n");
  expect((await run).stdout).toMatch(/^teacher: 6 x 7 =\n.*pupil has the floor\)\npupil: 42\n/s);
  expect(lines).toEqual(["teacher: 6 x 7 =", "42"]);
  expect((await teacher.acquire()).abandoned).toBe(false);
  await teacher.leave();
  expect(await listening()).toEqual(before);
});
