import { once } from "node:events";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { listLocks } from "../../client/admin/locks.js";
import { fencedStore } from "../../examples/fencing/store.js";
import { idps, output, refusal, scratchFolder } from "../support/cli.js";
import { clientOf, eventually, sharedCluster } from "../support/cluster.js";
import { runExample } from "../support/example.js";
import { startHolder } from "../support/holders.js";

const cluster = sharedCluster({ hosts: 3 });
const LONG_LEASE = { leaseMs: 60_000 };
const untilWaited = (name) =>
  eventually(async () =>
    expect((await listLocks(cluster().loaded)).locks).toContainEqual(expect.objectContaining({ name, waiterCount: 1 })),
  );

describe("a client that is paused or dies", () => {
  it("loses its lock to a larger token, is never granted one that it waited for, and is rolled back", async () => {
    const store = fencedStore(join(scratchFolder(), "recipe.json")).listen(0, "127.0.0.1");
    onTestFinished(() => void store.close());
    await once(store, "listening");
    const write = async (token) =>
      (
        await fetch(`http://127.0.0.1:${store.address().port}`, {
          method: "PUT",
          headers: { "fencing-token": String(token) },
          body: "x",
        })
      ).status;
    const client = await clientOf(cluster(), LONG_LEASE);
    const first = await client.lock("queue");
    const [holder, waiter, doomed] = await Promise.all([
      startHolder(cluster(), "lock", "recipe"),
      startHolder(cluster(), "lock", "queue"),
      startHolder(cluster(), "transaction", "doomed"),
    ]);
    const { token } = await holder.next("holds");
    expect(await write(token)).toBe(204);
    await Promise.all([doomed.next("holds"), untilWaited("queue")]);
    for (const { child } of [holder, waiter]) child.kill("SIGSTOP");
    doomed.child.kill("SIGKILL");
    // The grant now lies unread in the waiter's socket.
    await first.release();

    const [next, , count] = await Promise.all([
      client.lock("recipe"),
      client.lock("queue"),
      client.object("Counter", "doomed").add(0),
    ]);
    expect([next.abandoned, count, (await client.lock("doomed")).abandoned]).toEqual([true, 0, true]);
    expect([await write(next.token), await write(token)]).toEqual([204, 409]);
    for (const { child } of [holder, waiter]) child.kill("SIGCONT");
    await Promise.all([holder.next("lost"), waiter.next("failed")]);
    expect(waiter.heard).toEqual([{ event: "failed", code: "SESSION_EXPIRED" }]);
  });
});

it("keeps a lock, its queue and an open transaction through the death of every kernel", async () => {
  const client = await clientOf(cluster(), LONG_LEASE);
  const lock = await client.lock("kept");
  const waiting = client.lock("kept");
  await client.transaction(async (tx) => {
    await tx.object("Counter", "kept").forward("kept too", 2);
    await Promise.all(cluster().names.map((name) => cluster().kill(name)));
    cluster().startAll();
    expect(await tx.object("Counter", "kept too").add(1)).toBe(3);
  });
  expect(lock.signal.aborted).toBe(false);
  await lock.release();
  expect((await waiting).token).toBeGreaterThan(lock.token);
});

it("runs the examples", async () => {
  await Promise.all(["examples/bank/bank.ts", "examples/cell/stock.ts"].map((file) => cluster().deploy(file)));
  const [bank, cell] = await Promise.all(
    ["bank/transfers", "cell/cell"].map((name) => runExample(`examples/${name}.ts`, cluster().loaded.path)),
  );
  expect(bank).toBe("alice paid bob 30, at attempt 1.\nbob paid alice 10, at attempt 2.\n");
  expect(cell).toMatch(/^(\w+): .*\n\1: .*\n(\w+): .*\n\2: .*\nIn stock: 1 brackets, 1 hinges.\n$/);
});

describe("idps lock", () => {
  it("passes on the token and the exit code, and gives up when told to", async () => {
    const client = await clientOf(cluster(), LONG_LEASE);
    const held = await client.lock("taken", { mode: "shared" });
    const [ran, busy, late, shared, missing] = await Promise.all([
      idps(cluster(), ["lock", "free", "--", "sh", "-c", 'echo "$IDPS_LOCK_TOKEN $1"; exit 7', "sh", "--config"]),
      idps(cluster(), "lock -n -E 75 taken -- echo no"),
      idps(cluster(), "lock -w 0.2 taken -- echo no"),
      idps(cluster(), "lock -s taken -- echo yes"),
      idps(cluster(), "lock other -- ./nothing"),
      refusal(idps(cluster(), ["lock", "", "--", "true"]), 2, /needs a name/),
      refusal(idps(cluster(), "lock job echo -s"), 2, /Put -- before/),
    ]);
    expect(ran).toMatchObject({ code: 7, stdout: expect.stringMatching(/^\d+ --config\n$/) });
    expect(BigInt(ran.stdout.split(" ")[0])).toBeGreaterThan(held.token);
    expect([busy, late, shared, missing].map(({ code, stdout }) => `${code} ${stdout}`)).toEqual([
      "75 ",
      "1 ",
      "0 yes\n",
      "127 ",
    ]);
  });

  it.each(["TERM", "KILL"])("leaves nothing running after SIG%s", async (signal) => {
    // The output stays open, and so the test waits, for as long as any of them runs.
    const ran = await idps(cluster(), [
      "lock",
      signal,
      "--",
      "sh",
      "-c",
      `(sleep 30; echo survived) & sleep 0.5; kill -${signal} $PPID; wait`,
    ]);
    expect(ran).toMatchObject({ stdout: "", code: signal === "TERM" ? 143 : null });
  });

  it("ends the command and its children when the lock is lost", async () => {
    // The command pauses its own parent past the lease. Its child would keep the output open if it were left.
    const script = 'trap "" TERM; sleep 100 & kill -STOP $PPID; sleep 1.2; kill -CONT $PPID; wait';
    const ran = await idps(cluster(), ["lock", "--lease", "1", "lost", "--", "sh", "-c", script]);
    expect(ran).toMatchObject({ code: 1, stderr: expect.stringMatching(/Ending sh/) });
  });
});

it("idps locks lists holders, waiters and claims", async () => {
  const client = await clientOf(cluster(), LONG_LEASE);
  await client.transaction(async (tx) => {
    await tx.claim("press");
    await tx.object("Counter", "listed").add(1);
    const { token } = await tx.lock("oven\x1b[2J");
    client.lock("oven\x1b[2J", { mode: "shared" }).catch(() => {});
    await untilWaited("oven\x1b[2J");
    // It rightly warns during an election.
    const text = await eventually(() => output(idps(cluster(), "locks")));
    expect(text).toMatch(new RegExp(`oven\\S+ +holds +exclusive +1 +${token} +transaction \\d+ of ${process.pid}@`));
    expect(text).toMatch(/oven\S+ +waits +shared .*lock \d+/);
    expect(text).toMatch(/press +claims +exclusive +2/);
    expect(text).toMatch(/object Counter\/listed +holds/);
    expect(text).not.toContain("\x1b");
  });
});
