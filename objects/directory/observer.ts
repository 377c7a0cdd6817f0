// The interfaces by which the directory tells clients' sessions, and this host, about its changes.
import type { Answer, Call, ObjectRecord, ReplyTo } from "./object-record.js";

/** The sessions, as the directory needs them. */
export interface Clients {
  /** Whether the client still wants a call that had to wait. */
  awaits(to: ReplyTo): boolean;
  /** That call now has its place. */
  place(call: Call): void;
  /** Takes the reply to a client's call, when the log has decided it. */
  settle(to: ReplyTo, result: Buffer): void;
  /** Takes the outcome of a client's request for a lock. */
  tell(session: number, ask: number, result: Buffer): void;
}

/** What a host is told as the directory changes. Nothing that it does in return may change the directory. */
export interface DirectoryObserver {
  onCall(call: Call): void;
  onAnswer(call: Call, answer: Answer): void;
  /** The output that won this counter has taken effect, and is no request. */
  onUnanswerable(call: Call, counter: number): void;
  onWanted(call: Call): void;
  /** A replica has given up on a call whose client has yet to say whether it has had an answer. */
  onDoubt(call: Call): void;
  onSaveRequested(object: ObjectRecord): void;
  onBase(object: ObjectRecord): void;
  /** The replica on `host` must start again from the base. */
  onRebuild(object: ObjectRecord, host: number): void;
  /** The calls from number `first` on have been taken back. */
  onRolledBack(object: ObjectRecord, first: number): void;
  onOutvoted(object: ObjectRecord, host: number): void;
  /** Something is wrong with the object's code, and its user should hear of it. */
  onTrouble(object: ObjectRecord, what: string): void;
  onPlacement(): void;
  onRemoved(object: ObjectRecord): void;
  /** The first of the cycle has been aborted or refused. */
  onDeadlock(cycle: readonly { readonly name: string }[]): void;
}
