/** A copy with a few bytes flipped, overwritten, dropped, repeated or added. */
export function mutate(random, original) {
  let bytes = Buffer.from(original);
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const at = random.below(bytes.length + 1);
    const end = Math.min(bytes.length, at + 1 + random.below(12));
    const middle = random.pick([
      () => bytes.subarray(at, end).map((byte, index) => (index === 0 ? byte ^ (1 << random.below(8)) : byte)),
      () => Buffer.alloc(end - at, random.pick([0, 0x7f, 0xff])),
      () => random.bytes(random.below(20)),
      () => Buffer.concat([bytes.subarray(at, end), bytes.subarray(at, end)]),
    ])();
    bytes = Buffer.concat([bytes.subarray(0, at), middle, random.chance(0.1) ? Buffer.alloc(0) : bytes.subarray(end)]);
  }
  return bytes;
}
