// Carries out clients' requests other than plain calls, such as to publish or list.

import type { Reader } from "../../core/bytes.js";
import { Internal, internalBody } from "../../objects/call-format.js";
import { dispatch } from "../../objects/calls/dispatch.js";
import type { Directory } from "../../objects/directory/directory.js";
import type { ReplyTo } from "../../objects/directory/object-record.js";
import { failureResult, valueResult } from "../../objects/result.js";
import { Op } from "../../protocol/requests.js";
import { adminRequest, type LedgerParts } from "./admin-requests.js";

const PAGE_OBJECTS = 2000;

/** With no result, the request is answered later. */
export function objectRequest(ledger: LedgerParts, op: number, to: ReplyTo, r: Reader): Buffer | undefined {
  const { directory, features } = ledger;
  switch (op) {
    case Op.barrier:
      return valueResult(ledger.position + 1);
    case Op.publish:
      return features.topics.publish(r.string(), r.rest());
    case Op.topic:
      return features.topics.describe(r.string());
    case Op.offer:
      features.jobs.offer(to, r);
      return undefined;
    case Op.jobResult:
      features.services.report(r.uint(), r.string(), r.rest());
      return valueResult(undefined);
    case Op.list:
      return list(directory, r.string(), r.uint());
    case Op.manage:
      return manage(directory, to, r.u8() === Internal.delete, r.string(), r.string());
    case Op.callKeyed:
      return features.keyedCalls.call(to, r.string(), r.rest());
    default:
      return adminRequest(ledger, op, to, r);
  }
}

function list(directory: Directory, name: string, afterId: number): Buffer {
  const type = directory.typeNamed(name);
  if (name && !type) return directory.unknownType(name);
  const page: { type: string; key: string }[] = [];
  for (const object of directory.objects.values()) {
    if (object.id <= afterId || (type && object.type !== type) || !object.exists) continue;
    if (page.push({ type: object.identity.type, key: object.identity.key }) === PAGE_OBJECTS)
      return valueResult([page, object.id]);
  }
  return valueResult([page, 0]);
}

function manage(directory: Directory, to: ReplyTo, deletes: boolean, type: string, key: string): Buffer | undefined {
  if (!directory.typeNamed(type)) return directory.unknownType(type);
  const object = directory.find(type, key);
  if (!object)
    return deletes ? valueResult(false) : failureResult("NOT_FOUND", "not-run", `There is no object ${type}/${key}.`);
  const body = internalBody(deletes ? Internal.delete : Internal.inspect).finish();
  dispatch(directory, { object, body, ...to, transaction: undefined });
  return undefined;
}
