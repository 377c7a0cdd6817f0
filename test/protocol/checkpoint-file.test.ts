import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Random } from "../../dist/core/random.js";
import { deltaBlocks, imageBlocks, readCheckpointFile } from "../../dist/protocol/checkpoint/file.js";
import { Image } from "../../dist/protocol/checkpoint/image.js";
import { holds } from "../support/holds.js";
import { mutate } from "../support/mutate.js";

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
