// Reads the hard state and the log from a data folder at start, and notes in the hard state what damage has taken.
import { IdpsError } from "../../core/errors.js";
import type { Log } from "../../core/log.js";
import { EntryLog, isBehind, type Tip } from "../order/entry-log.js";
import type { Membership } from "../order/membership.js";
import { type Files, fileNumbers, numberedFile } from "./disk.js";
import { type HardState, readHardState } from "./hard-state.js";
import { type LogRecord, readSegment } from "./segment.js";

export const SEGMENT_PREFIX = "log";

export interface LogSegment {
  readonly number: number;
  /** The highest position in it. */
  through: number;
}

export interface Recovered {
  readonly hardState: HardState;
  readonly copies: readonly string[];
  readonly log: EntryLog;
  readonly segments: LogSegment[];
  /** Sound records that damage before them has kept out of the log. */
  readonly stranded: readonly LogRecord[];
}

interface Identity {
  readonly clusterId: string;
  readonly hostId: number;
  /** From the configuration file. It holds only until the log has an entry. */
  readonly founding: Membership;
  /** The operator gives up the entries that this host has lost, if no other host has them. */
  readonly acceptLoss?: boolean | undefined;
}

function checkOrCreate(files: Files, hardState: HardState | undefined, identity: Identity): HardState {
  const { clusterId, hostId, founding } = identity;
  const base = { position: 0, term: 0, timeMs: 0, membership: founding };
  if (!hardState) {
    if (fileNumbers(files, SEGMENT_PREFIX).length > 0 || fileNumbers(files, "checkpoint").length > 0) {
      throw new IdpsError(
        "BAD_DATA",
        "Both files of hard state (vows-a, vows-b) in this host's data folder are missing or damaged, so its log cannot be trusted. " +
          "If the other hosts are well, move the folder away and start again: the host will copy their state.",
      );
    }
    const promises = { revision: 0, term: 0, votedFor: 0, lineage: 0 };
    const doubts = { mayHaveForgotten: true, catchUpTo: 0, lostTip: undefined, failStopped: false };
    const extent = { base, firstSegment: 1, lastSegment: 0, tailLostIn: 0, lastChange: { position: 0, term: 0 } };
    return { clusterId, hostId, ...promises, ...doubts, ...extent };
  }
  if (hardState.clusterId !== clusterId || hardState.hostId !== hostId) {
    const owner = hardState.clusterId === clusterId ? `the host with id ${hardState.hostId}` : "another cluster";
    throw new IdpsError(
      "BAD_DATA",
      `This host's data folder was written by ${owner}. Put the right folder back, or move this one away to start empty.`,
    );
  }
  return hardState.base.position === 0 ? { ...hardState, base } : hardState;
}

export function recover(files: Files, identity: Identity, logger: Log): Recovered {
  const { hardState: found, copies } = readHardState(files);
  const hardState = checkOrCreate(files, found, identity);
  const log = new EntryLog(hardState.base);
  const segments: LogSegment[] = [];
  /** The last sound record, if it could not be put in the log. */
  let lost: Tip | undefined;
  /** Whether a write was begun after the hole. If so, the hole is damage, and no write that power loss cut short. */
  let isHoleOld = false;
  let endsDamaged = false;
  const stranded: LogRecord[] = [];

  for (const number of fileNumbers(files, SEGMENT_PREFIX)) {
    const segment = { number, through: 0 };
    segments.push(segment);
    if (number < hardState.firstSegment) continue;
    for (const record of readSegment(files.get(numberedFile(SEGMENT_PREFIX, number)) as Buffer)) {
      endsDamaged = record === "unreadable" || !record.intact;
      if (record === "unreadable") continue;
      const { entry, previousTerm, intact, startsWrite } = record;
      segment.through = Math.max(segment.through, entry.position);
      if (!intact) continue;
      lost = undefined;
      // A record replaces all at or after its position, as it did when it was written.
      if (entry.position <= log.base.position) log.cutAfter(log.base.position);
      else if (log.termAt(entry.position - 1) === previousTerm) log.put(entry);
      else {
        lost = { position: entry.position, term: entry.term };
        stranded.push(record);
      }
      isHoleOld = lost !== undefined && (isHoleOld || startsWrite);
    }
  }

  for (const held of [isHoleOld ? lost : undefined, hardState.lastChange])
    if (held && !(hardState.lostTip && isBehind(held, hardState.lostTip))) hardState.lostTip = held;
  if (hardState.lostTip && !isBehind(log.tip, hardState.lostTip)) hardState.lostTip = undefined;
  if (hardState.lostTip) {
    const range = { intactThrough: log.last, heldThrough: hardState.lostTip.position };
    logger.warn(range, "the log is damaged: peers will repair it, and until then this host votes for no shorter log");
  }
  // The hard state names a segment only once a record in it is whole.
  const isMissing =
    hardState.lastSegment >= hardState.firstSegment &&
    !segments.some(({ number, through }) => number === hardState.lastSegment && through > 0);
  // Damage to the last write may be a torn write, or may hide any number of acknowledged entries.
  const isTailLost = endsDamaged || isMissing || (lost !== undefined && !isHoleOld);
  if (isTailLost) {
    logger.warn(
      { intactThrough: log.last },
      "the end of the log is unreadable: until it has caught up, this host votes only for a log that must have it all",
    );
  }
  if (isTailLost || (hardState.lostTip && identity.acceptLoss)) hardState.tailLostIn = hardState.term;
  if (identity.acceptLoss) Object.assign(hardState, { lostTip: undefined, catchUpTo: 0 });
  if (identity.acceptLoss || !isBehind(log.tip, hardState.lastChange)) hardState.lastChange = log.lastChange;
  return { hardState, copies, log, segments, stranded: hardState.lostTip || hardState.tailLostIn ? stranded : [] };
}
