// The kinds of message that kernels send to each other. The kind is the first byte.
import { Writer } from "../../core/bytes.js";

/** Kernels of different protocol versions refuse each other at the handshake. */
export const PROTOCOL_VERSION = 2;

export const ToPeer = {
  voteRequest: 1,
  voteReply: 2,
  heartbeat: 3,
  append: 4,
  ack: 5,
  repair: 6,
  rebase: 7,
  takeOver: 8,
  reinstate: 9,
  submit: 10,
  newerTerm: 11,
  entryWanted: 12,
  entriesFound: 13,
  notice: 20,
  farewell: 21,
  witnessWanted: 22,
  clock: 23,
  replies: 30,
  statePull: 40,
  statePage: 41,
  ring: 50,
} as const;

export function startMessage(type: (typeof ToPeer)[keyof typeof ToPeer], capacity = 64): Writer {
  return new Writer(capacity).u8(type);
}
