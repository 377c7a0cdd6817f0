// Raft's messages and their encodings: votes, heartbeats, appends and acknowledgements.
import type { Reader } from "../../core/bytes.js";
import { startMessage, ToPeer } from "../peers/messages.js";
import { type LogEntry, readTip, type Tip, writeTip } from "./entry-log.js";
import type { OrderState } from "./order-state.js";

/** "pre" asks without raising any term. "handover" may depose a live sequencer, which asked for it. */
export const VoteKind = { pre: 0, real: 1, handover: 2 } as const;

export interface VoteRequest {
  readonly term: number;
  readonly lineage: number;
  readonly kind: number;
  readonly tip: Tip;
  /** The candidate was the sequencer of its tip's term and has not restarted, so it has every entry of that term. */
  readonly ledTip: boolean;
}

export function voteRequest({ term, lineage, kind, tip, ledTip }: VoteRequest): Buffer {
  const writer = startMessage(ToPeer.voteRequest).uint(term).u32(lineage).u8(kind);
  return writeTip(writer, tip).bool(ledTip).finish();
}

export function readVoteRequest(r: Reader): VoteRequest {
  return { term: r.uint(), lineage: r.u32(), kind: r.u8(), tip: readTip(r), ledTip: r.bool() };
}

/** How much a vote is worth: see `Election.outcome`. */
export const VoterStatus = { trusted: 0, forgetful: 1, founder: 2, damaged: 3, salvaging: 4 } as const;

export interface VoteReply {
  readonly term: number;
  readonly askedTerm: number;
  readonly pre: boolean;
  readonly granted: boolean;
  readonly status: number;
  readonly hasHistory: boolean;
}

export function voteReply(m: VoteReply): Buffer {
  const writer = startMessage(ToPeer.voteReply).uint(m.term).uint(m.askedTerm).bool(m.pre).bool(m.granted);
  return writer.u8(m.status).bool(m.hasHistory).finish();
}

export function readVoteReply(r: Reader): VoteReply {
  return {
    term: r.uint(),
    askedTerm: r.uint(),
    pre: r.bool(),
    granted: r.bool(),
    status: r.u8(),
    hasHistory: r.bool(),
  };
}

export interface Heartbeat {
  readonly term: number;
  readonly lineage: number;
  readonly commit: number;
  /** How far the sequencer's own copy counts towards a quorum. */
  readonly durable: number;
  readonly tip: Tip;
  readonly wantsAck: boolean;
}

export function heartbeat(m: Heartbeat): Buffer {
  const writer = startMessage(ToPeer.heartbeat).uint(m.term).u32(m.lineage).uint(m.commit).uint(m.durable);
  return writeTip(writer, m.tip).bool(m.wantsAck).finish();
}

export function readHeartbeat(r: Reader): Heartbeat {
  return { term: r.uint(), lineage: r.u32(), commit: r.uint(), durable: r.uint(), tip: readTip(r), wantsAck: r.bool() };
}

export interface Append {
  readonly term: number;
  readonly lineage: number;
  readonly commit: number;
  readonly previous: Tip;
  readonly entries: readonly LogEntry[];
}

/** A batch of entries from `first` on, and the position of the last one that fitted. */
export function append(state: OrderState, first: number): { message: Buffer; through: number } {
  const { log, hardState, commit, options } = state;
  let through = first - 1;
  let bytes = 0;
  while (through < log.last && bytes < options.batchBytes) bytes += log.entry(++through).message.length + 24;
  const writer = startMessage(ToPeer.append, bytes + 48).uint(hardState.term);
  writer.u32(log.membership.lineage).uint(commit);
  writeTip(writer, { position: first - 1, term: log.termAt(first - 1) ?? 0 });
  for (let position = first; position <= through; position++) {
    const entry = log.entry(position);
    writer.uint(entry.term).uint(entry.timeMs).bytes(entry.message);
  }
  return { message: writer.finish(), through };
}

export function readAppend(r: Reader): Append {
  const entries: LogEntry[] = [];
  const message = { term: r.uint(), lineage: r.u32(), commit: r.uint(), previous: readTip(r), entries };
  for (let position = message.previous.position + 1; r.more; position++) {
    entries.push({ position, term: r.uint(), timeMs: r.uint(), message: r.bytes() });
  }
  return message;
}

export interface Ack {
  readonly term: number;
  /** The sender's log is on disk, and equal to the sequencer's, through here. */
  readonly match: number;
  /** Not 0 while the sender may have forgotten promises. The message that reinstates it must echo this. */
  readonly nonce: number;
  /** Every election that a forgotten vote could have entered is over. */
  readonly wantsReinstating: boolean;
  /** The sender holds the cluster's state, not just its log. */
  readonly ready: boolean;
}

export function ack(m: Ack): Buffer {
  return startMessage(ToPeer.ack)
    .uint(m.term)
    .uint(m.match)
    .uint(m.nonce)
    .bool(m.wantsReinstating)
    .bool(m.ready)
    .finish();
}

export function readAck(r: Reader): Ack {
  return { term: r.uint(), match: r.uint(), nonce: r.uint(), wantsReinstating: r.bool(), ready: r.bool() };
}
