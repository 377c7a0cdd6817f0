import type { Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { offer } from "../../objects/directory/auctions.js";
import type { Directory } from "../../objects/directory/directory.js";
import { dispatch } from "../../objects/directory/dispatch.js";
import { publish } from "../../objects/directory/effects.js";
import { callKeyed } from "../../objects/directory/keyed-calls.js";
import type { ReplyTo } from "../../objects/directory/model.js";
import { onJobResult } from "../../objects/directory/services.js";
import { Internal, internalBody } from "../../objects/internal.js";
import { failureResult, valueResult } from "../../objects/result.js";
import { Op } from "../../protocol/requests.js";

const PAGE_OBJECTS = 2000;

/** Carries out a client's request about topics, jobs or objects as a whole. With no result, it is answered later. */
export function cooperate(directory: Directory, op: number, to: ReplyTo, r: Reader): Buffer | undefined {
  switch (op) {
    case Op.publish: {
      const position = publish(directory, r.string(), r.rest());
      return typeof position === "number" ? valueResult(position) : position;
    }
    case Op.topic: {
      const topic = directory.topics.byName.get(r.string());
      return valueResult([topic?.dropped ?? 0, topic?.last ?? 0, directory.salt, topic?.id ?? 0]);
    }
    case Op.offer:
      offer(directory, to, r);
      return undefined;
    case Op.jobResult:
      onJobResult(directory, r.uint(), r.string(), r.rest());
      return valueResult(undefined);
    case Op.list:
      return list(directory, r.string(), r.uint());
    case Op.manage:
      return manage(directory, to, r.u8() === Internal.delete, r.string(), r.string());
    case Op.callKeyed:
      return callKeyed(directory, to, r.string(), r.rest());
    default:
      throw new Malformed(`unknown request ${op}`);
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
  dispatch(directory, { object, body, ...to, tenant: undefined });
  return undefined;
}
