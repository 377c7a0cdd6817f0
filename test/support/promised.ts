import { onTestFinished } from "vitest";
import { deployThrough } from "../../dist/client/admin/deploy.js";
import { Cluster } from "../../dist/client/cluster.js";
import { Driver } from "../../dist/sim/testing/driver.js";
import { bundle, cluster } from "./world.js";

/** As `cluster`, with clients that have the public API. `cut` is a client whose cable can be pulled. */
export async function promised(options = {}) {
  const made = cluster(options);
  const driver = new Driver(made.world);
  onTestFinished(() => driver.stop());
  const connect = async (settings = {}) => {
    const cable = { isCut: false };
    return Object.assign(new Cluster(await driver.connect(settings, () => cable.isCut)), { cable });
  };
  const restartAll = async (downMs = 0) => {
    for (const host of made.world.members) host.crash(true);
    await driver.sleep(downMs);
    for (const host of made.world.members) host.start();
    await driver.until(() => made.world.members.every((host) => made.world.isUp(host)));
  };
  return {
    ...made,
    driver,
    connect,
    restartAll,
    advance: (ms) => driver.passTime(ms),
    deploy: async (source, timeoutMs) => deployThrough(await driver.connect(), bundle(source), timeoutMs),
    a: await connect(),
    b: await connect(),
    sleep: (ms) => driver.sleep(ms),
  };
}

export const failureOf = (promise) =>
  promise.then(
    (value) => ({ value }),
    (error) => error,
  );

export function latch() {
  let open = () => {};
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return Object.assign(opened, { open });
}
