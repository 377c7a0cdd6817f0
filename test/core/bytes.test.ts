import fc from "fast-check";
import { expect, test } from "vitest";
import { Reader, Writer } from "../../dist/core/bytes.js";
import { crc32 } from "../../dist/core/crc.js";
import { holds } from "../support/holds.js";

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
