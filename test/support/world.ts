import { bundleSource } from "../../dist/objects/deploy/bundle.js";
import { CallWorkload, workloadBundle } from "../../dist/sim/workloads/calls.js";
import { World } from "../../dist/sim/world/world.js";

export const QUICK_PACE = { roundWeight: 20_000, roundMs: 200, quietMs: 50, keptLogBytes: 0 };

/** A running cluster with the workload's types, or those of `source`, deployed. `lines` has all that kernels log. */
export function cluster({ source, counts, isEmpty, ...options } = {}) {
  const lines = [];
  const world = new World({ seed: 1, voters: 3, trace: (line) => lines.push(line), ...options });
  world.startAll();
  const client = world.client();
  if (!isEmpty) world.result(client.deploy(source ? bundle(source) : workloadBundle(counts)));
  const call = (...args) => world.result(client.call(...args));
  const followers = () => world.members.filter((host) => host !== world.sequencer);
  const logged = (pattern) => lines.filter((line) => pattern.test(line));
  return { world, client, call, followers, logged };
}

export const bundle = (source) => bundleSource(`import { ReplicatedObject } from "idps";\n${source}`, "test.ts");

/** Keeps calls flowing through each of `gateways`. The result stops them and checks every promise. */
export function load(world, gateways = [undefined], { thinkMs = 15, largestPadding = 10 } = {}) {
  const workload = new CallWorkload(world, { thinkMs, largestPadding });
  for (const [index, gateway] of gateways.entries()) workload.drive(world.client(gateway), `c${index}`);
  return () => {
    workload.running = false;
    const calls = workload.all;
    world.until("the last calls", () => calls.every(({ done }) => done));
    workload.check(world.client());
    return calls;
  };
}

export function failure(world, pending) {
  world.until("a call", () => pending.done, 60_000);
  return pending.error;
}

export function allUp(world) {
  world.until("all hosts being up", () => world.members.every((host) => world.isUp(host)));
}

/** Until every object is saved, and every running host has a certified checkpoint of that. */
export function settle(world) {
  const isSettled = ({ ledger, checkpoints }) =>
    ledger.directory.dirty.length + ledger.directory.saving.size + ledger.directory.due.size === 0 &&
    checkpoints.store.certified.position === ledger.checkpoint.position &&
    checkpoints.store.idle;
  world.until("a checkpoint", () => world.members.every(({ kernel }) => !kernel || isSettled(kernel)));
  world.run(50);
}

/** The records of a checkpoint that has all that happened so far. Some object must have been called since the last. */
export function nextCheckpoint(world) {
  const { ledger, checkpoints } = world.sequencer.kernel;
  const { position } = ledger;
  world.until("a checkpoint", () => checkpoints.store.certified.position > position && checkpoints.store.idle);
  return new Map(checkpoints.store.certified.records);
}

export const objectOn = (host, name) =>
  [...host.kernel.ledger.directory.objects.values()].find((object) => object.name === name);

export function replicasOf(world, name) {
  const { kernel } = world.sequencer;
  const { hosts } = kernel.ledger.directory.placementOf(objectOn(world.sequencer, name));
  return hosts.map((id) => world.hosts[id - 1]);
}
