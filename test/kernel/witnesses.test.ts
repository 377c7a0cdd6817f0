import { describe, expect, test } from "vitest";
import { holderFor } from "../../dist/client/locks/acquire.js";
import { Space } from "../../dist/locks/table/model.js";
import { idsOf } from "../../dist/sim/faults/disk-faults.js";
import { allUp, cluster } from "../support/world.js";
import { apply, SERVERS } from "./coterie-rig.js";

function lock(world, client) {
  const asked = {};
  const lockAsk = { keys: [`${Space.lock}press`], mode: "exclusive", type: 1, mayWait: false };
  holderFor(client.session, world.config, "ordered", () => {}).acquire(lockAsk, (ended) => Object.assign(asked, ended));
  return asked;
}

/** Two of five hosts lag, and then both miss the entry that `first` makes. `second` asks through one of them. */
function misled(seed, first, second) {
  const onAll = [5, 2];
  const { world, client, followers } = cluster({ seed, voters: 5, counts: [onAll, onAll] });
  const faulty = followers().slice(0, 2);
  const healthy = world.hosts.filter((host) => !faulty.includes(host));
  const other = world.client(faulty[0]);
  for (const host of healthy) other.cutFrom.add(host);
  world.result(other.call("Journal", "j", "append", "", 2));
  world.run(50);

  const mend = world.network.part(idsOf(healthy), idsOf(faulty), "one way");
  const position = world.sequencer.kernel.order.state.log.last + 1;
  const results = [first(world, client)];
  world.run(10);
  for (const host of faulty) world.spoilDelivery(host, "drop-delivery", position);
  results.push(second(world, other));
  world.run(10);
  // As if the frames that would show them their fault were lost.
  world.beforeTurn = (host, kernel) => {
    if (faulty.includes(host)) kernel.watch.accuse = () => {};
  };
  mend();
  world.run(20);
  other.cutFrom.clear();
  world.until("the fail-stops", () => faulty.every(({ kernel }) => !kernel));
  world.until("an answer", () => "value" in results[1]);
  return results.map(({ value }) => value);
}

describe.each([1, 2, 3])("two of five hosts with the same fault (seed %i)", (seed) => {
  test("give no second client a lock", () => {
    expect(misled(seed, lock, lock)).toEqual([expect.objectContaining({ token: expect.any(BigInt) }), false]);
  });

  test("give no client a result, though they make the valid count", () => {
    const append = (id) => (_, client) => client.call("Journal", "j", "append", "", id);
    expect(misled(seed, append(4), append(6))).toEqual([2, 3]);
  });
});

test("with five hosts an answer waits for no probe, through any gateway", () => {
  const { world } = cluster({ voters: 5 });
  for (const host of world.hosts) {
    const client = world.client(host);
    world.result(client.call("Register", "r", "read"));
    world.run(500);
    const pending = client.call("Register", "r", "read");
    world.result(pending);
    expect(pending.endMs - pending.startMs).toBeLessThan(world.config.timing.tickMs);
  }
});

test("a quorum that is smaller than M serves when the others are gone, or cannot hear it", () => {
  const { world } = cluster({ voters: 5 });
  apply(world, SERVERS);
  const mend = world.network.part([1, 2], [3, 4, 5], "one way");
  const asked = lock(world, world.client(world.hosts[0]));
  world.until("the lock", () => asked.value, 3000);
  mend();
  allUp(world);
  for (const host of world.hosts.slice(2)) host.crash(true);
  expect(world.result(world.client().call("Journal", "j", "append", "", 2))).toBe(1);
});

test("one faulty host that cannot be stopped holds up no quorum", () => {
  const { world } = cluster({ voters: 5 });
  apply(world, SERVERS);
  for (const host of [world.hosts[2], world.hosts[4]]) host.crash(true);
  world.spoilDelivery(world.hosts[3], "drop-delivery");
  const asked = lock(world, world.client(world.hosts[0]));
  world.until("the lock", () => asked.value, 3000);
  expect(world.hosts[0].kernel.watch.ignores(4)).toBe(true);
});

test("the only voter does not wait for a faulty observer", () => {
  const { world } = cluster({ voters: 1, observers: 1 });
  world.spoilDelivery(world.hosts[1], "drop-delivery");
  const asked = lock(world, world.client(world.hosts[0]));
  world.until("the lock", () => asked.value, 100);
  expect(world.hosts[0].kernel.watch.ignores(2)).toBe(true);
});
