import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Reader, Writer } from "../../dist/core/bytes.js";
import { Malformed } from "../../dist/core/errors.js";
import { Random } from "../../dist/core/random.js";
import { finishPacket, PacketSplitter, startPacket } from "../../dist/protocol/packets.js";
import { holds } from "../support/holds.js";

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

  test("a few bytes that claim a huge packet or list are refused at once", () => {
    expect(() => new PacketSplitter().push(Buffer.from("ffffff7f", "hex"), () => {})).toThrow(Malformed);
    expect(() => new Reader(new Writer().uint(2 ** 40).finish()).list(() => 0)).toThrow(Malformed);
  });
});
