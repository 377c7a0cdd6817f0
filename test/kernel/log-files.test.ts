import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { crc32 } from "../../dist/core/crc.js";
import { IdpsError } from "../../dist/core/errors.js";
import { silentLog } from "../../dist/core/log.js";
import { Random } from "../../dist/core/random.js";
import { EntryKind, isBehind, makeMessage } from "../../dist/kernel/order/entry-log.js";
import { foundingMembership } from "../../dist/kernel/order/membership.js";
import { LogStore } from "../../dist/kernel/storage/log-store.js";
import { recover } from "../../dist/kernel/storage/recovery.js";
import { SimDisk } from "../../dist/sim/world/disk.js";
import { Scheduler } from "../../dist/sim/world/scheduler.js";
import { holds } from "../support/holds.js";
import { mutate } from "../support/mutate.js";

describe("the log", () => {
  const identity = { clusterId: "c", hostId: 1, founding: foundingMembership([]) };
  const contents = (log) =>
    Array.from({ length: log.last - log.base.position }, (_, i) => log.entry(log.base.position + 1 + i));

  /** Appends, overwrites, trims, rebases and restarts at random. */
  function write(seed) {
    const [random, scheduler] = [new Random(seed), new Scheduler()];
    const disk = new SimDisk(scheduler, random);
    const open = () =>
      new LogStore(
        recover(disk.read(), identity, silentLog),
        disk.queue((done) => done()),
      );
    let store = open();
    let term = 1;
    const drain = () => {
      for (store.flush(); !store.idle; store.flush()) scheduler.runUntil(scheduler.nowMs + 10);
    };
    store.persist({ mayHaveForgotten: false });
    for (let step = 0; step < 40; step++) {
      const { log } = store;
      const held = log.last - log.base.position;
      const put = (position) => {
        if (store.hardState.term < term) store.persist({ term });
        store.put({
          position,
          term,
          timeMs: step,
          message: makeMessage(EntryKind.commands, 0, (w) => w.raw(random.bytes(random.below(30)))),
        });
      };
      const choice = random.below(20);
      if (choice === 0 && held > 0) store.trimThrough(log.base.position + 1 + random.below(held));
      else if (choice === 1) {
        store.persist({ term: ++term });
        store.rebase({ ...log.base, position: log.base.position + 1 + random.below(held + 5), term });
      } else if (choice === 2) store.roll();
      else if (choice === 3) {
        drain();
        store = open();
      } else if (choice < 6 && held > 0 && ++term) put(log.last - random.below(held));
      else put(log.last + 1);
    }
    drain();
    return { disk, log: store.log, random };
  }

  test("reads back as it was left", () => {
    holds(150, fc.nat(), (seed) => {
      const { disk, log } = write(seed);
      const found = recover(disk.read(), identity, silentLog);
      expect([found.log.base, contents(found.log)]).toEqual([log.base, contents(log)]);
      expect(found.hardState).toMatchObject({ mayHaveForgotten: false, lostTip: undefined, tailLostIn: 0 });
    });
  });

  test("with a flipped bit, never passes for less than it held", () => {
    const seen = new Set();
    holds(500, fc.nat(), (seed) => {
      const { disk, log } = write(seed);
      disk.rot();
      const { log: found, hardState } = recover(disk.read(), identity, silentLog);
      seen.add(hardState.tailLostIn ? "tail lost" : hardState.lostTip ? "tip lost" : "whole");
      if (hardState.tailLostIn) expect(hardState.tailLostIn).toBeGreaterThanOrEqual(log.tip.term);
      else if (hardState.lostTip) expect(isBehind(hardState.lostTip, log.tip)).toBe(false);
      else expect(contents(found)).toEqual(contents(log));
    });
    expect(seen.size).toBe(3);
  });

  test("fuzzed, gives a log or a clear error", () => {
    let opened = 0;
    holds(600, fc.nat(), (seed) => {
      const { disk } = write(seed % 50);
      const spoiler = new Random(seed);
      const files = new Map(
        [...disk.read()].map(([name, bytes]) => [name, spoiler.chance(0.5) ? mutate(spoiler, bytes) : bytes]),
      );
      try {
        expect(recover(files, identity, silentLog).log.last).toBeLessThan(1000);
        opened++;
      } catch (error) {
        expect(error).toBeInstanceOf(IdpsError);
      }
    });
    expect(opened).toBeGreaterThan(200);
  });

  test("of another host, another cluster or a later format is refused by name", () => {
    const files = write(1).disk.read();
    expect(() => recover(files, { ...identity, hostId: 2 }, silentLog)).toThrow(/the host with id 1/);
    expect(() => recover(files, { ...identity, clusterId: "d" }, silentLog)).toThrow(/another cluster/);
    const hardState = files.get("vows-a").fill(3, 8, 9);
    hardState.writeUInt32LE(crc32(hardState.subarray(4, hardState.readUInt32LE(4))));
    expect(() => recover(files, identity, silentLog)).toThrow(/format version 3/);
  });
});
