import { afterEach, describe, expect, it, vi } from "vitest";
import { silentLog } from "../../core/log.js";
import { workerThreads } from "../../dist/objects/runner/thread/worker-thread.js";
import { callBody } from "../../objects/call-format.js";
import { Activity, Watchdog } from "../../objects/runner/thread/watchdog.js";
import type { OpenRunnerThread, RunnerThread } from "../../objects/runner-messages.js";
import { simThreads } from "../../sim/world/runner-thread.js";
import { batchOf, IDENTITY, type Output, parseOutputs, replied, thing } from "./runner-rig.js";

const source = thing(
  `echo(value: unknown) { return value; }
   spin() { for (;;); }
   async spinAsync() { for (;;) await 0; }
   objects() { const all = []; for (;;) all.push({ a: [all.length], b: "x" + all.length }); }
   oneArray() { const all = []; for (;;) all.push(0.5); }
   bigArrays() { const all = []; for (;;) all.push(new Array(2e7).fill(1)); }
   buffers() { const all = []; for (;;) all.push(new Uint8Array(1 << 24).fill(1)); }
   leak() { leaked.push(new Uint8Array(1 << 24)); }
   churn() { return new Uint8Array(1 << 24).length; }
   drop() { Promise.reject(new Error("unseen")); }
   recurse() { return this.recurse() + 1; }`,
  "const leaked = [];",
);

const opened: RunnerThread[] = [];
afterEach(() => {
  for (const thread of opened.splice(0)) thread.close();
});

function open(openThread: OpenRunnerThread, code = source) {
  const seen = { batches: [] as Output[][], slow: [] as number[][], deaths: [] as unknown[][] };
  const thread = openThread({
    onOutputs: (batch) => seen.batches.push(parseOutputs(batch)),
    onSlow: (...call) => seen.slow.push(call),
    onDeath: (...death) => seen.deaths.push(death),
  });
  opened.push(thread);
  thread.post(
    batchOf((work) => {
      work.code(1, 0, code);
      work.open(4, IDENTITY, []);
    }),
  );
  let calls = 0;
  const call = (method: string, ...args: unknown[]) =>
    thread.post(batchOf((work) => work.call(4, ++calls, 1, 0, callBody(method, args))));
  return { ...seen, thread, call };
}

const threads = (callLimitMs: number, memoryMiB = 128) => workerThreads({ callLimitMs, memoryMiB, log: silentLog });
const until = (done: () => boolean) => vi.waitUntil(done, { timeout: 60_000, interval: 5 });

describe("a runner thread", () => {
  it("answers each batch once, in order, whatever user code drops or overflows", async () => {
    const { call, batches, deaths } = open(threads(30_000));
    call("drop");
    call("recurse");
    const sizes = [0, 10, 5000, 3_000_000, 1];
    for (const size of sizes) call("echo", "x".repeat(size));
    await until(() => batches.length === 8);
    expect(() => replied(batches[2] ?? [])).toThrow("Maximum call stack");
    expect(batches.slice(3).map((outputs) => (replied(outputs) as string).length)).toEqual(sizes);
    expect(deaths).toEqual([]);
  });

  it.each(["spin", "spinAsync"])("names the call that never ends (%s)", async (method) => {
    const { call, slow, deaths } = open(threads(300));
    call("echo");
    call(method);
    await until(() => deaths.length > 0);
    expect(deaths).toEqual([[expect.stringContaining("300 ms"), { slot: 4, call: 2 }]]);
    expect(slow.filter(([, number]) => number === 2)).toEqual([[4, 2]]);
  });

  it("counts module-level code as part of the first call", async () => {
    const { call, deaths } = open(threads(100), Buffer.from("for (;;);"));
    call("echo");
    await until(() => deaths.length > 0);
    expect(deaths).toEqual([[expect.stringContaining("100 ms"), { slot: 4, call: 1 }]]);
  });

  it.each(["objects", "oneArray", "bigArrays", "buffers"])("names the call that eats memory (%s)", async (method) => {
    const { call, deaths } = open(threads(50_000, 64));
    call(method);
    await until(() => deaths.length > 0);
    expect(deaths).toEqual([[expect.stringContaining("64 MiB of memory"), { slot: 4, call: 1 }]]);
  });

  it("ends when memory builds up over many calls, but not for garbage", async () => {
    const { call, batches, deaths } = open(threads(50_000, 64));
    for (let i = 0; i < 40; i++) call("churn");
    await until(() => batches.length === 41);
    for (let i = 0; i < 5; i++) call("leak");
    await until(() => {
      call("echo");
      return deaths.length > 0;
    });
    expect(deaths).toEqual([[expect.stringContaining("64 MiB of memory"), expect.objectContaining({ slot: 4 })]]);
  });

  it("dies without a culprit on work that it cannot read, and is silent once closed", async () => {
    const closed = open(threads(1000));
    closed.thread.close();
    const { thread, deaths } = open(threads(1000));
    thread.post(Buffer.of(99));
    await until(() => deaths.length > 0);
    expect(deaths).toEqual([[expect.stringContaining("unknown work"), undefined]]);
    expect([closed.batches, closed.deaths]).toEqual([[], []]);
  });
});

describe("the watchdog", () => {
  it("counts neither a pause of the process nor a run of short calls", () => {
    const activity = new Activity();
    const events = { slow: vi.fn(), runaway: vi.fn() };
    const watchdog = new Watchdog(activity, { callLimitMs: 1000, memoryMiB: 64 }, events, () => 0);
    let nowMs = 0;
    const pass = (ms: number) => {
      nowMs += ms;
      watchdog.tick(nowMs);
    };
    for (let call = 1; call <= 200; call++) {
      activity.begin(1, call);
      pass(20);
    }
    pass(60_000);
    expect(events.slow).not.toHaveBeenCalled();
    for (let i = 0; i < 46; i++) pass(20);
    expect(events.slow.mock.calls).toEqual([[1, 200]]);
    expect(events.runaway).not.toHaveBeenCalled();
    pass(20);
    expect(events.runaway).toHaveBeenCalledWith(expect.any(String), 1, 200);
  });
});

describe("a simulated runner thread", () => {
  it("runs only when scheduled, and not after it is closed", () => {
    const tasks: (() => void)[] = [];
    const { call, batches, thread } = open(simThreads((run) => tasks.push(run)));
    call("echo", 5);
    call("echo", 6);
    expect(batches).toEqual([]);
    for (const run of tasks.splice(0, 2)) run();
    thread.close();
    for (const run of tasks) run();
    expect(batches.slice(1).map(replied)).toEqual([5]);
  });
});
