// A client in a process of its own, for tests to pause and kill. It tells its parent what it learns.
import { connect } from "idps";

const [config, what, name, leaseMs] = process.argv.slice(2);
const say = (event, more = {}) => process.send({ event, ...more });
process.on("disconnect", () => process.exit());
const cluster = await connect({ config, leaseMs: Number(leaseMs) });

if (what === "transaction") {
  await cluster.transaction(async (tx) => {
    await tx.object("Counter", name).add(100);
    await tx.lock(name);
    say("holds");
    await new Promise(() => {});
  });
} else {
  try {
    const lock = await cluster.lock(name, { timeoutMs: Infinity });
    lock.signal.addEventListener("abort", () => say("lost", { code: lock.signal.reason.code }));
    say("holds", { token: String(lock.token) });
  } catch (error) {
    say("failed", { code: error.code });
  }
}
