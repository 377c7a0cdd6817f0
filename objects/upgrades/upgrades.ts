// Deploys. One that changes a type's version is a transaction of the ledger's own: it locks each object and migrates it
// with the new code. If all succeed it commits, and the types switch at that position. Otherwise all is rolled back.
import type { Reader, Writer } from "../../core/bytes.js";
import { Ending, type Request } from "../../locks/table/model.js";
import { Internal, internalBody } from "../call-format.js";
import { finishPending, respond } from "../calls/answers.js";
import { dispatch } from "../calls/dispatch.js";
import type { Directory, Migration } from "../directory/directory.js";
import type { Feature } from "../directory/feature.js";
import {
  type Caller,
  type Envelope,
  type ObjectRecord,
  OwnerRecord,
  type ReplyTo,
  weightOf,
} from "../directory/object-record.js";
import type { PendingKind, PendingOperation } from "../directory/pending.js";
import {
  migrates,
  readTraits,
  readTypeInfo,
  versionOf,
  writeTraits,
  writeTypeInfo,
} from "../directory/type-records.js";
import { failureOf, failureResult, valueResult } from "../result.js";
import type { Bundle, TypeInfo } from "../runner-messages.js";
import type { Timers } from "../timers/timers.js";
import { endOwner, ROLLED_BACK, rollBack } from "../transactions/transactions.js";

const AT_ONCE = 512;
const BUSY = failureResult("REFUSED", "not-run", "Another deploy is still migrating. Try again when it has ended.");

const badCode = (message: string): Buffer => failureResult("BAD_CODE", "not-run", message);

interface Upgrade extends PendingOperation, Migration {
  /** Objects through this id have been asked to migrate. */
  cursor: number;
  readonly unanswered: Set<number>;
  /** The objects that come after the cursor, the last first. In no checkpoint. */
  todo?: ObjectRecord[];
}

/** The failure to answer with if the objects of the `changing` types cannot be brought to their new versions. */
function checkVersions(changing: readonly TypeInfo[], types: readonly TypeInfo[]): Buffer | undefined {
  const deployed = (old: TypeInfo): string =>
    `${old.name} is deployed with version ${versionOf(old)}, and this file has`;
  const newer = changing.find((old) =>
    types.some((info) => info.name === old.name && versionOf(info) < versionOf(old)),
  );
  const wayBack = "To go back, give the old code a higher version and a `migrate` from the present state.";
  if (newer) return badCode(`${deployed(newer)} a lower one. ${wayBack}`);
  const stranded = changing.find((old) => !types.find(({ name }) => name === old.name)?.canMigrate);
  const wayOn = "Add `static migrate(state, from)`, or keep the version.";
  return stranded && badCode(`${deployed(stranded)} a higher one, with no way to get there. ${wayOn}`);
}

function migrationOf({ id, owner, unanswered }: Upgrade, object: ObjectRecord): Envelope {
  const body = internalBody(Internal.migrate).uint(versionOf(object.type.info)).finish();
  const caller = { object: id, call: 0, counter: object.id };
  unanswered.add(object.id);
  return { object, body, session: 0, request: 0, caller, transaction: owner };
}

export class Upgrades implements Feature, PendingKind {
  constructor(
    private readonly directory: Directory,
    private readonly timers: Timers,
  ) {}

  /** Answers with the position at which the new code takes over, or with why it does not. */
  deploy(to: ReplyTo, { source, types }: Bundle, timeoutMs: number): void {
    const { directory } = this;
    const changing = directory.typeInfos.filter((old) => migrates(types, old));
    const refusal = directory.migration ? BUSY : checkVersions(changing, types);
    if (refusal) respond(directory, to, refusal);
    else if (changing.length === 0) {
      directory.switchTypes(directory.addCode(source), types);
      respond(directory, to, valueResult(directory.position));
    } else {
      const code = directory.addCode(source);
      const id = directory.nextId++;
      const owner = directory.owners.add(new OwnerRecord(directory.locks.open("deploy", ""), 0, id, 0));
      const head = { kind: this, id, to, deadline: this.timers.set(id, timeoutMs) };
      const upgrade = directory.pending.put<Upgrade>({ ...head, code, types, owner, cursor: 0, unanswered: new Set() });
      directory.migration = upgrade;
      this.advance(upgrade);
    }
  }

  private advance(upgrade: Upgrade): void {
    const { directory } = this;
    // Objects that are newer than the deploy were locked as they were made.
    const isDue = ({ id, type }: ObjectRecord): boolean =>
      id > upgrade.cursor && id < upgrade.id && migrates(upgrade.types, type.info);
    upgrade.todo ??= [...directory.objects.values()].filter(isDue).reverse();
    while (upgrade.unanswered.size < AT_ONCE && upgrade.todo.length > 0) {
      const object = upgrade.todo.pop() as ObjectRecord;
      if (!directory.objects.has(object.id)) continue;
      upgrade.cursor = object.id;
      dispatch(directory, migrationOf(upgrade, object));
    }
    if (upgrade.unanswered.size > 0) return;
    directory.switchTypes(upgrade.code, upgrade.types);
    this.finish(upgrade, Ending.commit, valueResult(directory.position));
  }

  private finish(upgrade: Upgrade, ending: number, result: Buffer): void {
    this.directory.migration = undefined;
    finishPending(this.directory, this.timers, upgrade, result);
    endOwner(this.directory, upgrade.owner, ending);
  }

  onReply(upgrade: Upgrade, { counter: id }: Caller, result: Buffer): void {
    if (result === ROLLED_BACK) return;
    const failure = failureOf(result);
    if (failure) {
      const message = `Migrating ${this.directory.objects.get(id)?.name} failed with ${failure.name}: ${failure.message}`;
      this.finish(upgrade, Ending.rollBack, badCode(`${message.replace(/\.?$/, ".")} Nothing was changed.`));
      return;
    }
    this.directory.pending.put(upgrade).unanswered.delete(id);
    this.advance(upgrade);
  }

  onTimer(upgrade: Upgrade): void {
    const name = this.directory.objects.get([...upgrade.unanswered][0] ?? 0)?.name;
    const message = `The migration had not ended by its deadline: ${name} was still busy. Nothing was changed. Try again with a longer --timeout.`;
    this.finish(upgrade, Ending.rollBack, failureResult("TIMEOUT", "not-run", message));
  }

  /** A call that began under the old code needs the object, so that runs first, and the object then migrates again. */
  onGaveWay(again: Request): void {
    const upgrade = this.directory.migration as Upgrade | undefined;
    if (!upgrade) return;
    const object = again.resources[0]?.subject as ObjectRecord;
    const { calls } = this.directory.pending.put(upgrade).owner;
    const at = calls.findLastIndex((call) => call.object === object);
    if (at >= 0) rollBack(this.directory, calls.splice(at, 1), ROLLED_BACK);
    const envelope = migrationOf(upgrade, object);
    again.payload = envelope;
    object.heldWeight += weightOf(envelope);
  }

  write(w: Writer, { code, cursor, unanswered, types }: Upgrade): Writer {
    w.uint(code).uint(cursor);
    w.list([...unanswered], (id) => w.uint(id)).list(types, (info) => writeTypeInfo(w, info));
    return writeTraits(w, types);
  }

  /** Its owner is filled in when the locks are loaded. An upgrade in a backup is dropped. */
  read(head: PendingOperation, r: Reader, foreign: boolean): Upgrade | undefined {
    const fields = { code: r.uint(), cursor: r.uint(), unanswered: new Set(r.list(() => r.uint())) };
    const bare = r.list(() => readTypeInfo(r));
    const upgrade = { ...head, ...fields, types: readTraits(r, bare) } as Omit<Upgrade, "owner"> as Upgrade;
    if (foreign) return undefined;
    this.directory.migration = upgrade;
    return upgrade;
  }
}
