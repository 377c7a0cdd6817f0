import { fork } from "node:child_process";
import { expect, onTestFinished } from "vitest";
import type { LocalCluster } from "../../cli/local/cluster.js";
import { eventually } from "./cluster.js";
import { compiled } from "./example.js";

/** Starts holder.ts. Its lease is short, so that the tests need not wait long for it to end. */
export async function startHolder(cluster: LocalCluster, what: "lock" | "transaction", name: string, leaseMs = 2000) {
  const child = fork(await compiled("test/support/holder.ts"), [cluster.loaded.path, what, name, String(leaseMs)], {
    execArgv: [],
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const heard = [];
  child.on("message", (message) => heard.push(message));
  const next = (event) =>
    eventually(() => {
      expect(heard).toContainEqual(expect.objectContaining({ event }));
      return heard.find((message) => message.event === event);
    });
  return { child, heard, next };
}
