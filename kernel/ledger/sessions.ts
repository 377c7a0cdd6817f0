// Clients' sessions in the ledger. A session remembers its requests, so that each runs once however often it is sent.
import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { KiB, MiB } from "../../core/limits.js";
import { NumberedQueue } from "../../core/numbered-queue.js";
import type { Directory } from "../../objects/directory/directory.js";
import { Call } from "../../objects/directory/object-record.js";
import type { RecordSink } from "../../objects/directory/record-map.js";
import { failureResult } from "../../objects/result.js";
import { onCallerDone } from "../../objects/voting/log-voting.js";

export const MAX_SESSIONS = 10_000;
const MAX_RESULT_BYTES = 128 * MiB;
const TOO_MUCH = failureResult(
  "OVERLOADED",
  "ran",
  "The call ran, but its result was dropped: too many large results await this client. Make fewer such calls at once.",
);

export class Session {
  /** The client will never ask about requests through this one again. */
  acked = 0;
  /** The highest request seen. */
  last = 0;
  /** The requests between: each one's result, its call while the log has no result, or no bytes while it is held. */
  readonly requests = new NumberedQueue<Call | Buffer>();
  /** The host that the client last spoke through. Not in checkpoints. */
  gateway = 0;
  resultBytes = 0;
  /** The client has had the notices through this number. */
  heard = 0;
  /** Those after that. */
  notices: Buffer[] = [];

  constructor(
    readonly id: number,
    /** The position of its last sign of life. */
    public activeAt: number,
  ) {}

  /** Stores a result, or past the bound a failure in its place. Gives what it stored. */
  keep(number: number, result: Buffer): Buffer {
    const kept = result.length > KiB && this.resultBytes + result.length > MAX_RESULT_BYTES ? TOO_MUCH : result;
    this.requests.set(number, kept);
    this.resultBytes += kept.length;
    return kept;
  }
}

export class Sessions {
  readonly all = new Map<number, Session>();
  private readonly changed = new Set<number>();

  constructor(private readonly directory: Directory) {}

  open(id: number, position: number): void {
    this.all.set(id, new Session(id, position));
    this.changed.add(id);
  }

  /** The session, to be changed. */
  edit(id: number): Session | undefined {
    const session = this.all.get(id);
    if (session) this.changed.add(id);
    return session;
  }

  /** The client has the results of the requests after `doubtful`. Of the others it may have given some up. */
  acknowledge(session: Session, through: number, doubtful: number): void {
    if (through <= session.acked) return;
    session.acked = through;
    const { requests } = session;
    while (requests.size > 0 && requests.first <= through) {
      const number = requests.first;
      const request = requests.get(number) as Call | Buffer;
      requests.delete(number);
      if (request instanceof Call) onCallerDone(this.directory, request, number > doubtful);
      else session.resultBytes -= request.length;
    }
  }

  close(session: Session): void {
    this.acknowledge(session, Number.MAX_SAFE_INTEGER, Number.MAX_SAFE_INTEGER);
    this.all.delete(session.id);
    this.changed.add(session.id);
  }

  *store(sink: RecordSink): Generator<void> {
    for (const id of this.changed) {
      const session = this.all.get(id);
      sink.set(`session/${id}`, session && encodeSession(session));
      yield;
    }
    this.changed.clear();
  }

  /** Comes after the directory is loaded. */
  load(records: ReadonlyMap<string, Buffer>): void {
    for (const [key, record] of records) {
      if (!key.startsWith("session/")) continue;
      const r = new Reader(record);
      const session = new Session(Number(key.slice("session/".length)), r.uint());
      session.acked = r.uint();
      session.last = r.uint();
      r.list(() => {
        const number = r.uint();
        const request = r.bool() ? this.readCall(r) : r.bytes();
        session.requests.set(number, request);
        if (!(request instanceof Call)) session.resultBytes += request.length;
      });
      if (r.more) Object.assign(session, { heard: r.uint(), notices: r.list(() => r.bytes()) });
      this.all.set(session.id, session);
    }
  }

  private readCall(r: Reader): Call {
    const call = this.directory.objects.get(r.uint())?.callAt(r.uint());
    if (!call) throw new Malformed("a session names a call that is not there");
    call.awaited = true;
    return call;
  }
}

function encodeSession(session: Session): Buffer {
  const w = new Writer().uint(session.activeAt).uint(session.acked).uint(session.last).uint(session.requests.size);
  for (const [number, request] of session.requests.entries()) {
    w.uint(number).bool(request instanceof Call);
    if (request instanceof Call) w.uint(request.object.id).uint(request.number);
    else w.bytes(request);
  }
  const { heard, notices } = session;
  if (heard + notices.length > 0) w.uint(heard).list(notices, (notice) => w.bytes(notice));
  return ownCopy(w.finish());
}
