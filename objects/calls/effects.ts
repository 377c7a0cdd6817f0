// Carries out what a call does beyond its object, such as sends, events and timers, once that is agreed on and committed.
import { Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { Internal, internalBody } from "../call-format.js";
import type { Directory } from "../directory/directory.js";
import { handlerOf } from "../directory/feature.js";
import { ObjectRecord } from "../directory/object-record.js";
import { Effect } from "../output-kinds.js";
import { failureOf } from "../result.js";
import { requestSave } from "../saving/saving.js";
import { onDeleted, sendOneWay } from "./dispatch.js";

export function applyEffects(directory: Directory, object: ObjectRecord, effects: Buffer): void {
  try {
    for (const r = new Reader(effects); r.more; ) apply(directory, object, r.u8(), r);
  } catch (error) {
    // Only a wrong replica that is believed alone makes such bytes.
    if (!(error instanceof Malformed)) throw error;
  }
}

function apply(directory: Directory, object: ObjectRecord, kind: number, r: Reader): void {
  const handler = handlerOf(directory.features, "effects", kind);
  if (handler) handler(object, r);
  else if (kind === Effect.send) {
    const request = new Reader(r.bytes());
    const target = directory.resolve(request, request.buffer.length);
    if (target instanceof ObjectRecord) sendOneWay(directory, target, request.rest());
    else directory.observer.onTrouble(object, `a send was dropped. ${failureOf(target)?.message}`);
  } else if (kind === Effect.requestDeletion) sendOneWay(directory, object, internalBody(Internal.delete).finish());
  else if (kind === Effect.deleted) {
    onDeleted(directory, object);
    if (!object.save) requestSave(directory, object);
  } else throw new Malformed(`unknown effect ${kind}`);
}
