import { Ending, type Request } from "../../locks/table/model.js";
import { Internal, internalBody } from "../internal.js";
import { failureOf, failureResult, valueResult } from "../result.js";
import type { Bundle } from "../work.js";
import { finishErrand, respond } from "./answers.js";
import { setAlarm } from "./attachments.js";
import { migrates, type Upgrade, versionOf } from "./cooperation.js";
import type { Directory } from "./directory.js";
import { dispatch } from "./dispatch.js";
import { type Envelope, type ObjectRecord, OwnerRecord, type ReplyTo, weightOf } from "./model.js";
import { endTenant, ROLLED_BACK, rollBack } from "./transactions.js";

// A deploy that changes a type's version is a transaction of the ledger's own: it locks each object and migrates it with
// the new code. If all succeed it commits, and the types switch at that position. Otherwise all of it is rolled back.

const AT_ONCE = 512;

/** Answers with the position at which the new code takes over, or with why it does not. */
export function deploy(directory: Directory, to: ReplyTo, { source, types }: Bundle, timeoutMs: number): void {
  const changing = [...directory.types.values()].map(({ info }) => info).filter((old) => migrates({ types }, old));
  const newer = changing.find((old) =>
    types.some((info) => info.name === old.name && versionOf(info) < versionOf(old)),
  );
  const stranded = changing.find((old) => !types.find(({ name }) => name === old.name)?.canMigrate);
  if (directory.upgrade)
    respond(
      directory,
      to,
      failureResult("REFUSED", "not-run", "Another deploy is still migrating. Try again when it has ended."),
    );
  else if (newer) {
    const problem = `${newer.name} is deployed with version ${versionOf(newer)}, and this file has a lower one`;
    const advice = "To go back, give the old code a higher version and a `migrate` from the present state.";
    respond(directory, to, failureResult("BAD_CODE", "not-run", `${problem}. ${advice}`));
  } else if (stranded) {
    const problem = `${stranded.name} is deployed with version ${versionOf(stranded)}, and this file has a higher one, with no way to get there`;
    respond(
      directory,
      to,
      failureResult("BAD_CODE", "not-run", `${problem}. Add \`static migrate(state, from)\`, or keep the version.`),
    );
  } else if (changing.length === 0) {
    directory.switchTypes(directory.addCode(source), types);
    respond(directory, to, valueResult(directory.position));
  } else {
    const code = directory.addCode(source);
    const id = directory.nextId++;
    const tenant = directory.tenants.add(new OwnerRecord(directory.locks.open("deploy", ""), 0, id, 0));
    const deadline = setAlarm(directory, id, timeoutMs).id;
    directory.upgrade = directory.errands.put<Upgrade>({
      is: "upgrade",
      id,
      to,
      deadline,
      code,
      types,
      tenant,
      cursor: 0,
      unanswered: new Set(),
    });
    advance(directory, directory.upgrade);
  }
}

function migration(upgrade: Upgrade, object: ObjectRecord): Envelope {
  const body = internalBody(Internal.migrate).uint(versionOf(object.type.info)).finish();
  upgrade.unanswered.add(object.id);
  return {
    object,
    body,
    session: 0,
    request: 0,
    caller: { object: upgrade.id, call: 0, counter: object.id },
    tenant: upgrade.tenant,
  };
}

function advance(directory: Directory, upgrade: Upgrade): void {
  // Objects that are newer than the deploy were locked as they were made.
  const isDue = ({ id, type }: ObjectRecord): boolean =>
    id > upgrade.cursor && id < upgrade.id && migrates(upgrade, type.info);
  upgrade.todo ??= [...directory.objects.values()].filter(isDue).reverse();
  while (upgrade.unanswered.size < AT_ONCE && upgrade.todo.length > 0) {
    const object = upgrade.todo.pop() as ObjectRecord;
    if (!directory.objects.has(object.id)) continue;
    upgrade.cursor = object.id;
    dispatch(directory, migration(upgrade, object));
  }
  if (upgrade.unanswered.size > 0) return;
  directory.switchTypes(upgrade.code, upgrade.types);
  finish(directory, upgrade, Ending.commit, valueResult(directory.position));
}

function finish(directory: Directory, upgrade: Upgrade, ending: number, result: Buffer): void {
  directory.upgrade = undefined;
  finishErrand(directory, upgrade, result);
  endTenant(directory, upgrade.tenant, ending);
}

export function onMigrated(directory: Directory, upgrade: Upgrade, id: number, result: Buffer): void {
  if (result === ROLLED_BACK) return;
  const failure = failureOf(result);
  if (failure) {
    const message = `Migrating ${directory.objects.get(id)?.name} failed with ${failure.name}: ${failure.message}`;
    finish(
      directory,
      upgrade,
      Ending.rollBack,
      failureResult("BAD_CODE", "not-run", `${message.replace(/\.?$/, ".")} Nothing was changed.`),
    );
    return;
  }
  directory.errands.put(upgrade).unanswered.delete(id);
  advance(directory, upgrade);
}

export function onUpgradeDeadline(directory: Directory, upgrade: Upgrade): void {
  const name = directory.objects.get([...upgrade.unanswered][0] ?? 0)?.name;
  const message = `The migration had not ended by its deadline: ${name} was still busy. Nothing was changed. Try again with a longer --timeout.`;
  finish(directory, upgrade, Ending.rollBack, failureResult("TIMEOUT", "not-run", message));
}

/** A call that began under the old code needs the object, so that runs first, and the object then migrates again. */
export function onGaveWay(directory: Directory, object: ObjectRecord, again: Request): void {
  const { upgrade } = directory;
  if (!upgrade) return;
  const { calls } = directory.errands.put(upgrade).tenant;
  const at = calls.findLastIndex((call) => call.object === object);
  if (at >= 0) rollBack(directory, calls.splice(at, 1), ROLLED_BACK);
  const envelope = migration(upgrade, object);
  again.cargo = envelope;
  object.heldWeight += weightOf(envelope);
}
