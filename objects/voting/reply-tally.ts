// Votes on a reply that skips the log, at the host where the caller is connected: the first N equal replies win.
import { NO_BYTES, sameBytes, Writer } from "../../core/bytes.js";
import { crc32 } from "../../core/crc.js";
import type { Call, Placement, ReplyTally } from "../directory/object-record.js";

/** Stands for a tally that has heard every replica. */
const COMPLETE: ReplyTally = { hosts: [], results: [], count: 0, decided: true };
const LARGE_BYTES = 256;

/** Once the caller has its answer, a large result is only needed to compare late ones with. */
function shrink(result: Buffer): Buffer {
  return result.length > LARGE_BYTES ? new Writer(16).u8(0xff).uint(result.length).u32(crc32(result)).finish() : result;
}

export interface TallyEvents {
  onAgreed(call: Call, result: Buffer, validCount: number): void;
  onOutvoted(call: Call, host: number): void;
  /** Every replica has answered and too few agree. */
  onSplit(call: Call): void;
}

export function countReply(call: Call, host: number, reply: Buffer, placement: Placement, events: TallyEvents): void {
  // Made at its usual length, since an empty array that grows takes room for seventeen.
  call.tally ??= { hosts: [0, 0, 0], results: [NO_BYTES, NO_BYTES, NO_BYTES], count: 0, decided: false };
  const { tally } = call;
  const { hosts, results } = tally;
  if (tally === COMPLETE || reply.length === 0 || hosts.includes(host)) return;
  const result = tally.decided ? shrink(reply) : reply;
  let agreeing = 1;
  for (const other of results) if (sameBytes(other, result)) agreeing++;
  hosts[tally.count] = host;
  results[tally.count++] = result;

  const { validCount } = placement;
  if (agreeing < tally.count) nameOutvoted(call, tally, Math.max(2, validCount), events);
  if (!tally.decided && agreeing >= validCount) {
    tally.decided = true;
    events.onAgreed(call, reply, validCount);
    if (reply.length > LARGE_BYTES) for (const [index, kept] of results.entries()) results[index] = shrink(kept);
  }
  if (tally.count < placement.hosts.length) return;
  if (!tally.decided) events.onSplit(call);
  call.tally = COMPLETE;
}

/** One replica's word is never enough to call another wrong. */
function nameOutvoted(call: Call, { hosts, results }: ReplyTally, needed: number, events: TallyEvents): void {
  const winner = results.find((a) => a !== NO_BYTES && results.filter((b) => a.equals(b)).length >= needed);
  if (!winner) return;
  for (const [index, result] of results.entries()) {
    if (result === NO_BYTES || result.equals(winner)) continue;
    results[index] = NO_BYTES;
    events.onOutvoted(call, hosts[index] as number);
  }
}
