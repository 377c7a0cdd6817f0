import { expect, test } from "vitest";
import { NO_BYTES, Writer } from "../../dist/core/bytes.js";
import { MiB } from "../../dist/core/limits.js";
import { callBody, objectAddress } from "../../dist/objects/call-format.js";
import { KeyedCalls } from "../../dist/objects/idempotency/keyed-calls.js";
import { fingerprintOf, KEPT_MS, LEAST_KEPT_MS, MAX_RECEIPTS } from "../../dist/objects/idempotency/receipts.js";
import { failureOf, failureResult, valueResult } from "../../dist/objects/result.js";
import { Op, Opening } from "../../dist/protocol/requests.js";
import { World } from "../../dist/sim/world/world.js";
import { allUp, cluster, failure, nextCheckpoint, QUICK_PACE, settle } from "../support/world.js";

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
    for (const host of world.hosts) host.runnerMs = 0;
    world.startAll();
    allUp(world);
  };
  const receipt = () => world.sequencer.kernel.ledger.features.keyedCalls.find("k");
  const first = world.client();
  world.result(first.call("Journal", "j", "list"));
  for (const host of world.hosts) host.runnerMs = 5000;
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
  for (const host of world.hosts) host.runnerMs = 50;
  const retries = world.hosts.map((host) => keyed(world.client(host), "k", "append", "", 7));
  expect(retries.map((retry) => world.result(retry))).toEqual([1, 1, 1]);
  expect(failure(world, keyed(client, "k", "append", "", 8))).toMatchObject({ code: "REFUSED", outcome: "not-run" });
  expect(call("Journal", "j", "list")).toEqual([7]);
});

test("a call that waits for a transaction runs once, after a restart and after a restore", () => {
  const { world, client, call, followers } = cluster({ pace: QUICK_PACE });
  const holder = world.client();
  const opening = new Writer().uint(1).uint(0).u8(Opening.transaction).uint(1000).string("a test");
  const head = opening.raw(objectAddress("Journal", "j")).finish();
  world.result(holder.request(Op.callWithin, head, callBody("append", ["", 1])));
  const first = world.client();
  keyed(first, "k", "append", "", 7);
  world.until("the call to be logged", () => world.sequencer.kernel.ledger.features.keyedCalls.find("k"));
  first.vanish();
  const retry = keyed(client, "k", "append", "", 7);
  call("Register", "r", "write", 1);
  const records = nextCheckpoint(world);
  const [restarted] = followers();
  restarted.crash();
  restarted.start();
  allUp(world);
  expect(retry.done).toBe(false);
  holder.vanish();
  expect([world.result(retry), call("Journal", "j", "list")]).toEqual([1, [7]]);
  settle(world);
  const { vouches, certified } = world.sequencer.kernel.ledger.checkpoint;
  expect([...vouches.values()]).toEqual([certified, certified, certified]);

  const other = new World({ seed: 2, voters: 3 });
  other.startAll();
  const [operator, token, piece] = [other.client(), new Writer().uint(1).finish(), new Writer()];
  for (const [key, value] of records) piece.string(key).bytes(value);
  other.result(operator.request(Op.restoreBegin, token, NO_BYTES));
  other.result(operator.request(Op.restoreRecords, token, piece.finish()));
  other.result(operator.request(Op.restoreEnd, token, NO_BYTES));
  expect(other.result(keyed(operator, "k", "append", "", 7))).toBe(1);
  expect(other.result(operator.call("Journal", "j", "list"))).toEqual([7]);
});

const CALL = objectAddress("Journal", "j");
const SMALL = valueResult(1);
/** Sixteen of these fill the store. */
const LARGE = Buffer.alloc(4 * MiB);

const callKeyed = (directory, ...args) => Object.assign(directory.receipts, { directory }).call(...args);

/** A store with calls under way, whose keys are their ids. */
function underWay(count) {
  const [receipts, fingerprint] = [new KeyedCalls(), fingerprintOf(CALL)];
  for (let id = 1; id <= count; id++)
    receipts.put({ id, key: `${id}`, fingerprint, timeMs: 0, result: undefined, waiters: [] });
  return receipts;
}

/** Sends a new key, and gives those of `ids` that are left. */
function keptAt(receipts, nowMs, ids) {
  callKeyed({ receipts, nowMs, resolve: () => SMALL }, {}, "new", CALL);
  return ids.filter((id) => receipts.find(`${id}`));
}

function reloaded(receipts) {
  const [records, copy] = [new Map(), new KeyedCalls()];
  Array.from(receipts.store(records));
  Array.from(copy.load(records, false));
  return copy;
}

test("keys last a day, or ten minutes when room is short, and for as long as their call is under way", () => {
  const receipts = underWay(MAX_RECEIPTS);
  receipts.settle(2, SMALL, 0);
  receipts.settle(3, SMALL, 1);
  const kept = (nowMs) => keptAt(receipts, nowMs, [1, 2, 3]);
  expect([kept(LEAST_KEPT_MS - 1), receipts.isFull]).toEqual([[1, 2, 3], true]);
  // A retry needs no room, so it must not push out its own key.
  const directory = { receipts, nowMs: LEAST_KEPT_MS, resolve: () => expect.unreachable("it ran again") };
  expect(callKeyed(directory, {}, "2", CALL)).toEqual(SMALL);
  expect([kept(LEAST_KEPT_MS + 1), receipts.isFull]).toEqual([[1, 3], false]);
  expect(kept(KEPT_MS)).toEqual([1, 3]);
  expect(kept(KEPT_MS + 1)).toEqual([1]);
});

test("a slow call keeps no older result from making room, and a reloaded store gives up the same keys", () => {
  const receipts = underWay(19);
  receipts.settle(19, LARGE, 0);
  receipts.settle(2, SMALL, 0);
  for (let id = 4; id < 19; id++) receipts.settle(id, LARGE, 1);
  receipts.settle(1, SMALL, LEAST_KEPT_MS);
  for (const each of [reloaded(receipts), receipts])
    expect([keptAt(each, LEAST_KEPT_MS + 1, [1, 2, 3, 4, 19]), each.isFull]).toEqual([[1, 3, 4], false]);
});

test("with no room for results, a small one is still kept and an unknown outcome stays unknown", () => {
  const receipts = underWay(35);
  for (let id = 1; id <= 33; id++) receipts.settle(id, LARGE, 0);
  receipts.settle(34, failureResult("CALL_LIMIT", "unknown", "It was stopped. ".repeat(20)), 0);
  receipts.settle(35, SMALL, 0);
  expect(failureOf(receipts.find("33").result)).toMatchObject({ code: "NOT_KEPT", outcome: "ran" });
  expect(failureOf(receipts.find("34").result)).toMatchObject({ code: "NOT_KEPT", outcome: "unknown" });
  expect(receipts.find("35").result).toEqual(SMALL);
});
