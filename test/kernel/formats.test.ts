import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Reader, Writer } from "../../dist/core/bytes.js";
import { crc32 } from "../../dist/core/crc.js";
import { IdpsError, Malformed } from "../../dist/core/errors.js";
import { silentLog } from "../../dist/core/log.js";
import { Random } from "../../dist/core/random.js";
import { isBehind, Kind, makeMessage } from "../../dist/kernel/order/entry.js";
import { foundingMembership } from "../../dist/kernel/order/membership.js";
import { LogStore } from "../../dist/kernel/storage/log-store.js";
import { recover } from "../../dist/kernel/storage/recovery.js";
import { deltaBlocks, imageBlocks, readCheckpointFile } from "../../dist/protocol/checkpoint/file.js";
import { Image } from "../../dist/protocol/checkpoint/image.js";
import { finishPacket, PacketSplitter, startPacket } from "../../dist/protocol/packets.js";
import { SimDisk } from "../../dist/sim/world/disk.js";
import { Scheduler } from "../../dist/sim/world/scheduler.js";
import { mutate } from "../support/mutate.js";

const holds = (numRuns, ...args) => fc.assert(fc.property(...args), { seed: 1, numRuns });

test("numbers, strings and bytes come back as they were written", () => {
  holds(500, fc.maxSafeNat(), fc.string({ unit: "grapheme" }), fc.uint8Array(), (number, text, bytes) => {
    const r = new Reader(new Writer(1).uint(number).string(text).bytes(bytes).finish());
    expect([r.uint(), r.string(), [...r.bytes()], r.more]).toEqual([number, text, [...bytes], false]);
  });
});

test("the checksum is CRC-32, and chains", () => {
  expect(crc32(Buffer.from("123456789"))).toBe(0xcbf43926);
  expect(crc32(Buffer.from("6789"), crc32(Buffer.alloc(0), crc32(Buffer.from("12345"))))).toBe(0xcbf43926);
});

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
          message: makeMessage(Kind.commands, 0, (w) => w.raw(random.bytes(random.below(30)))),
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
      seen.add(hardState.tailLostIn ? "tail lost" : hardState.floor ? "floor" : "whole");
      if (hardState.tailLostIn) expect(hardState.tailLostIn).toBeGreaterThanOrEqual(log.tip.term);
      else if (hardState.floor) expect(isBehind(hardState.floor, log.tip)).toBe(false);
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

describe("a checkpoint file", () => {
  /** A file of several checkpoints, and the records that each stands for. */
  function write(random) {
    const image = new Image();
    const states = new Map();
    const blocks = [];
    for (let position = 1; position <= 5; position++) {
      const delta = new Map(
        Array.from({ length: 6 }, () => [
          `k${random.below(10)}`,
          random.chance(0.7) ? random.bytes(random.below(40)) : undefined,
        ]),
      );
      const checkpoint = { position, digest: random.bytes(16), delta };
      image.apply(checkpoint);
      blocks.push(...(position === 1 ? imageBlocks(image.pin()) : deltaBlocks(checkpoint)));
      states.set(position, new Map(image.records));
    }
    return { bytes: Buffer.concat(blocks), states };
  }

  function latest(bytes) {
    const found = readCheckpointFile("f", bytes);
    if (found?.pending) found.certified.apply(found.pending);
    return found?.certified;
  }

  test("reads back as its last checkpoint", () => {
    holds(200, fc.nat(), (seed) => {
      const { bytes, states } = write(new Random(seed));
      expect(latest(bytes).records).toEqual(states.get(5));
    });
  });

  test("fuzzed, gives one of its checkpoints exactly, or none", () => {
    const positions = new Set();
    holds(800, fc.nat(), (seed) => {
      const random = new Random(seed);
      const { bytes, states } = write(random);
      const image = latest(mutate(random, bytes));
      positions.add(image?.position);
      if (image) expect(image.records).toEqual(states.get(image.position));
    });
    expect([...positions]).toEqual(expect.arrayContaining([undefined, 1, 2, 3, 4]));
  });
});

describe("client packets", () => {
  test("come out the same however the stream is cut", () => {
    holds(500, fc.array(fc.uint8Array({ maxLength: 50 })), fc.nat(), (bodies, seed) => {
      const random = new Random(seed);
      const stream = Buffer.concat(bodies.map((body) => finishPacket(startPacket(1).raw(body))));
      const [splitter, packets] = [new PacketSplitter(), []];
      for (let at = 0, size = 0; at < stream.length; at += size) {
        size = 1 + random.below(80);
        splitter.push(stream.subarray(at, at + size), (packet) => packets.push([...packet.subarray(1)]));
      }
      expect(packets).toEqual(bodies.map((body) => [...body]));
    });
  });

  test("row 25: a few bytes that claim a huge packet or list are refused at once", () => {
    expect(() => new PacketSplitter().push(Buffer.from("ffffff7f", "hex"), () => {})).toThrow(Malformed);
    expect(() => new Reader(new Writer().uint(2 ** 40).finish()).list(() => 0)).toThrow(Malformed);
  });
});
