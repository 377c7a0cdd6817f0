import fs, { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { silentLog } from "../../dist/core/log.js";
import { NumberedQueue } from "../../dist/core/numbered-queue.js";
import { Random } from "../../dist/core/random.js";
import { DataFolder } from "../../dist/kernel/shell/disk/data-folder.js";
import { FileDisk } from "../../dist/kernel/shell/disk/file-disk.js";
import { inPieces, joinPieces } from "../../dist/kernel/storage/pieces.js";
import { Addresses } from "../../dist/objects/directory/addresses.js";

test("a numbered queue behaves as a Map does", () => {
  const [random, queue, twin] = [new Random(1), new NumberedQueue(), new Map()];
  for (let step = 0, last = 0; step < 30_000; step++) {
    const near = random.chance(0.7) ? queue.first : queue.first + random.below(50);
    if (random.chance(step % 10_000 < 3000 ? 0.7 : 0.3)) {
      last += 1 + random.below(2);
      for (const each of [queue, twin]) each.set(last, step);
    } else if (queue.delete(near) !== twin.delete(near)) expect.fail(`delete differs at step ${step}`);
    if (step % 500 === 0) expect([queue.size, queue.entries()]).toEqual([twin.size, [...twin]]);
    if (twin.size > 0 && queue.first !== twin.keys().next().value) expect.fail(`first differs at step ${step}`);
  }
});

test("objects whose addresses hash alike are told apart", () => {
  const [random, addresses] = [new Random(1), new Addresses()];
  const objects = Array.from({ length: 200_000 }, () => ({
    identity: { type: "T", key: random.float().toString(36) },
  }));
  for (const object of objects) addresses.add(object);
  expect(addresses.slots.size).toBeLessThan(objects.length);
  expect(objects.filter((object) => addresses.named("T", object.identity.key) !== object)).toEqual([]);
  expect(addresses.named("T", "absent")).toBeUndefined();
});

test("a record that grows and shrinks leaves no piece behind", () => {
  const stored = new Map();
  const sink = inPieces({
    has: (key) => stored.has(key),
    set: (key, value) => (value ? stored.set(key, value) : stored.delete(key)),
  });
  const piece = 2 ** 20 + 1024;
  for (const length of [3 * piece + 1, 2 * piece, piece, piece + 1, 5]) {
    const record = Buffer.alloc(length, `record ${length}`);
    sink.set("k", record);
    expect([stored.size, joinPieces(stored).size, joinPieces(stored).get("k").equals(record)]).toEqual([
      Math.ceil(length / piece),
      1,
      true,
    ]);
  }
  sink.set("k", undefined);
  expect(stored.size).toBe(0);
});

test("row 13: a write that hangs, or fails, stops the kernel and is never reported done", async () => {
  const dir = mkdtempSync(join(tmpdir(), "idps-test-"));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const events = [];
  const note = (event = "done") => events.push(event);
  const append = { op: "append", file: "log-1", bytes: Buffer.of(1) };
  const hung = new FileDisk(dir, note, note);
  hung.tick(60_000);
  hung.run([append, append], note);
  hung.tick(31_000);
  await hung.close();
  expect(readFileSync(join(dir, "log-1"))).toHaveLength(1);
  new FileDisk(join(dir, "missing"), note, note).run([append], note);
  await expect.poll(() => events).toEqual([expect.stringMatching(/over 30 s/), expect.stringMatching(/ENOENT/)]);
});

test("an append that failed is taken back though the host is stopped before it tries its disk again", async () => {
  const dir = mkdtempSync(join(tmpdir(), "idps-test-"));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const stop = new AbortController();
  const folder = new DataFolder({ dir, hostName: "h1", logger: () => silentLog, onFailure: () => stop.abort() });
  onTestFinished(() => folder.close());
  const { log } = await folder.open(stop.signal);
  const { write } = fs;
  vi.spyOn(fs, "write").mockImplementationOnce((...args) =>
    write(...args.slice(0, -1), () => args.at(-1)(new Error("EIO"))),
  );
  log.run([{ op: "append", file: "log-1", bytes: Buffer.of(1) }], () => {});
  await expect.poll(() => stop.signal.aborted).toBe(true);
  expect(await folder.open(stop.signal)).toBeUndefined();
  expect(readFileSync(join(dir, "log-1"))).toHaveLength(0);
});
