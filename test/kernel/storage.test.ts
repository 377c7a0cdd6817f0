import fs, { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { silentLog } from "../../dist/core/log.js";
import { DataFolder } from "../../dist/kernel/shell/disk/data-folder.js";
import { FileDisk } from "../../dist/kernel/shell/disk/file-disk.js";
import { inPieces, joinPieces } from "../../dist/kernel/storage/pieces.js";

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

test("a write that hangs, or fails, stops the kernel and is never reported done", async () => {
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
