// A client that holds one of everything, stops running for longer than its lease, and tells what each signal then says.
import { connect } from "idps";

const [config, how, pauseMs] = process.argv.slice(2);
process.on("disconnect", () => process.exit());
const realNow = performance.now.bind(performance);
let sleptMs = 0;
performance.now = () => realNow() - sleptMs;

const signals = {};
const client = () => connect({ config, timeoutMs: 40_000 });
const forever = new Promise(() => {});
// Each has a client of its own, so that none learns of the lapse from another.
for (const strategy of ["ordered", "quorum", "ring"])
  for (const way of ["aborted", "reason", "throwIfAborted", "listener"])
    signals[`${strategy} ${way}`] = (await (await client()).lock(`${strategy}/${how}/${way}`)).signal;
const transacting = await client();
signals["transaction aborted"] = await new Promise((resolve) => {
  void transacting.transaction(async (tx) => {
    resolve((await tx.lock(`transaction/${how}`)).signal);
    await forever;
  });
});
signals["floor aborted"] = (await (await (await client()).group(`floor/${how}`)).acquire()).signal;
signals["group aborted"] = (await (await client()).group(`group/${how}`)).signal;
const idle = await (await client()).serve(`idle-${how}`, {});
const serving = await client();
signals["service aborted"] = await new Promise((resolve) => {
  const work = ({ signal }) => {
    resolve(signal);
    return forever;
  };
  void serving.serve(`busy-${how}`, { work }).then(() =>
    serving
      .object("Boss", how)
      .delegate(`busy-${how}`)
      .catch(() => {}),
  );
});

const heard = new Set();
for (const signal of Object.values(signals)) signal.addEventListener("abort", () => heard.add(signal));
const WAYS = {
  aborted: (signal) => signal.aborted,
  reason: (signal) => signal.reason !== undefined,
  listener: (signal) => heard.has(signal),
  throwIfAborted(signal) {
    try {
      signal.throwIfAborted();
      return false;
    } catch (error) {
      return error.code === "LOCK_LOST";
    }
  },
};
const held = () => [
  ...Object.keys(signals).filter((name) => !WAYS[name.split(" ")[1]](signals[name])),
  ...(idle.isActive ? ["service isActive"] : []),
];

const before = held();
const fromMs = realNow();
if (how === "clock-jump") {
  const realDate = Date.now;
  Date.now = () => realDate() + 3_600_000;
} else Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(pauseMs));
// As on a machine that slept, the monotonic clock has stood still, while the uptime and the wall clock went on.
if (how === "sleep") sleptMs = realNow() - fromMs;
const atOnce = held();
// It comes due after the clients' own timers, whatever the load.
await new Promise((resolve) => setTimeout(resolve, 110));
process.send({ before, atOnce, afterTick: held() });
