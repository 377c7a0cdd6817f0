import { expect, test } from "vitest";
import { Writer } from "../../dist/core/bytes.js";
import { Op } from "../../dist/kernel/ledger/commands.js";
import { KEPT_MS, LEAST_KEPT_MS, MAX_RECEIPTS, Receipts } from "../../dist/objects/directory/receipts.js";
import { callBody, objectAddress, valueResult } from "../../dist/objects/result.js";
import { allUp, cluster, failure, QUICK_PACE, settle } from "./support.js";

const keyed = (client, key, method, ...args) =>
  client.request(
    Op.callKeyed,
    new Writer().string(key).raw(objectAddress("Journal", "j")).finish(),
    callBody(method, args),
  );

test("a key outlives its client and a power loss on every host, before its call has run and after", () => {
  const { world, call } = cluster({ pace: QUICK_PACE });
  const powerCycle = () => {
    for (const host of world.hosts) host.crash(true);
    for (const host of world.hosts) host.laneMs = 0;
    world.startAll();
    allUp(world);
  };
  const receipt = () => world.sequencer.kernel.ledger.directory.receipts.find("k");
  const first = world.client();
  world.result(first.call("Journal", "j", "list"));
  for (const host of world.hosts) host.laneMs = 5000;
  keyed(first, "k", "append", "", 7);
  world.until("the call to be logged", receipt);
  first.vanish();
  const { position } = world.sequencer.kernel.ledger;
  world.until("a checkpoint", () => world.hosts.every(({ kernel }) => kernel.checkpoints.store.durable >= position));
  expect(receipt().result).toBeUndefined();
  powerCycle();
  expect(world.result(keyed(world.client(), "k", "append", "", 7))).toBe(1);
  settle(world);
  powerCycle();
  expect(world.result(keyed(world.client(), "k", "append", "", 7))).toBe(1);
  expect(call("Journal", "j", "list")).toEqual([7]);
});

test("retries that meet share one run, and a call that did not run leaves its key free", () => {
  const { world, client, call } = cluster();
  expect(failure(world, keyed(client, "k", "absent"))).toMatchObject({ code: "UNKNOWN_METHOD", outcome: "not-run" });
  for (const host of world.hosts) host.laneMs = 50;
  const retries = world.hosts.map((host) => keyed(world.client(host), "k", "append", "", 7));
  expect(retries.map((retry) => world.result(retry))).toEqual([1, 1, 1]);
  expect(failure(world, keyed(client, "k", "append", "", 8))).toMatchObject({ code: "REFUSED", outcome: "not-run" });
  expect(call("Journal", "j", "list")).toEqual([7]);
});

test("keys last a day, or ten minutes when room is short, and for as long as their call is under way", () => {
  const receipts = new Receipts();
  const add = (id, result) => receipts.put({ id, key: `k${id}`, timeMs: 0, result, waiters: [] });
  const keptAt = (nowMs) => {
    receipts.expire(nowMs);
    return [1, 2, 3].filter((id) => receipts.find(`k${id}`));
  };
  const result = valueResult(1);
  for (let id = 1; id <= MAX_RECEIPTS; id++) add(id, id === 1 ? undefined : result);
  expect([keptAt(LEAST_KEPT_MS - 1), receipts.isFull]).toEqual([[1, 2, 3], true]);
  expect([keptAt(LEAST_KEPT_MS), receipts.isFull]).toEqual([[1, 3], false]);
  expect(keptAt(KEPT_MS - 1)).toEqual([1, 3]);
  expect(keptAt(KEPT_MS)).toEqual([1]);
});
