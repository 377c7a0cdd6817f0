import { Layout } from "../../locks/ring/layout.js";
import type { Stage } from "./stage.js";

/** The line for the demo's cluster.toml. */
export const RING_RULE = `locks = [{ match = "bin/*", strategy = "ring" }]`;
const NAME = "bin/7";

export async function ringLock(stage: Stage): Promise<void> {
  const { cluster, client, story } = stage;
  const { hosts } = cluster.loaded.config;
  const managers = new Layout(hosts.map(({ id }) => id)).managersOf(NAME);
  const [owner = "", sub] = managers.map((manager) => hosts.find(({ id }) => id === manager)?.name);
  const first = await client.lock(NAME);
  const waiter = client.lock(NAME, { timeoutMs: 30_000 });
  // It is awaited below, unless something else goes wrong first.
  waiter.catch(() => {});
  story.tell("note", `Took ${NAME}, which ${owner} manages with ${sub} as its sub. A second request waits.`);
  await cluster.kill(owner);
  story.tell("fault", `Killed ${owner}.`);
  if (await client.tryLock(NAME)) throw new Error(`${NAME} has two holders.`);
  if (first.signal.aborted) throw new Error(`The holder lost ${NAME} with its owner.`);
  story.tell("seen", `${sub} has taken over. The holder still has the lock, and a try is refused.`);
  await first.release();
  await using second = await waiter;
  if (second.token <= first.token) throw new Error("The token did not grow.");
  story.tell("seen", "On its release the waiter got it, with a larger token.");
  cluster.start(owner);
  await cluster.waitUntilUp([owner]);
  await stage.restored(`Restarted ${owner}.`);
}
