// Writes the ledger into a checkpoint's records, and reads it back: "ledger", "ring", "groups", "session/ID",
// "staged/KEY" during a restore, and the directory's.
import { ownCopy, Reader, Writer } from "../../core/bytes.js";
import { type RecordSink, recordAt } from "../../objects/directory/record-map.js";
import { loadDirectory, storeDirectory } from "../../objects/directory/records.js";
import { readMembership, writeMembership } from "../order/membership.js";
import { inPieces, joinPieces } from "../storage/pieces.js";
import { Ledger, type LedgerObserver } from "./ledger.js";

const STAGED = "staged/";
/** Escaped, because the key of a backup's record may itself be that of a piece. */
const stagedKey = (key: string): string => STAGED + encodeURIComponent(key);

/** Writes what changed since the last checkpoint. No message may be delivered until it is done. */
export function* storeLedger(ledger: Ledger, stored: RecordSink): Generator<void> {
  const sink = inPieces(stored);
  const { history, restoring } = ledger;
  const w = new Writer(history.bytes.length + 512).uint(history.position).bytes(history.bytes);
  writeMembership(w, ledger.membership);
  w.list([...ledger.hosts], ([id, host]) =>
    w.uint(id).uint(host.boot).uint(host.joinedAt).uint(host.nextSerial).bool(host.present),
  );
  w.uint(ledger.sessionCount)
    .uint(ledger.checkpoint.previous)
    .bool(restoring !== undefined)
    .uint(restoring?.token ?? 0);
  sink.set("ledger", ownCopy(w.finish()));
  sink.set("ring", ledger.ring.encode());
  sink.set("groups", ledger.groups.encode());

  for (const key of ledger.unstaged) {
    if (!restoring?.records.has(key)) sink.set(stagedKey(key), undefined);
    yield;
  }
  ledger.unstaged = [];
  for (const [key, value] of restoring?.records ?? []) {
    sink.set(stagedKey(key), value);
    yield;
  }
  yield* storeDirectory(ledger.directory, sink);
  yield* ledger.sessions.store(sink);
}

export function* loadLedger(
  stored: Iterable<readonly [string, Buffer]>,
  observer: LedgerObserver,
): Generator<void, Ledger> {
  const records = joinPieces(stored);
  const r = new Reader(recordAt(records, "ledger"));
  const [position, ring] = [r.uint(), r.bytes()];
  const ledger = new Ledger(readMembership(r), observer);
  ledger.history.load(position, ring);
  r.list(() =>
    ledger.hosts.set(r.uint(), { boot: r.uint(), joinedAt: r.uint(), nextSerial: r.uint(), present: r.bool() }),
  );
  ledger.sessionCount = r.uint();
  ledger.checkpoint = { position, previous: r.uint(), vouches: new Map(), certified: undefined };
  if (r.bool()) {
    const staged = [...records].filter(([key]) => key.startsWith(STAGED));
    ledger.restoring = {
      token: r.uint(),
      records: new Map(staged.map(([key, value]) => [decodeURIComponent(key.slice(STAGED.length)), value])),
    };
  }
  yield* loadDirectory(ledger.directory, records, false);
  ledger.groups.load(records.get("groups"));
  ledger.sessions.load(records);
  ledger.ring.load(records.get("ring"));
  ledger.updateRoster();
  return ledger;
}
