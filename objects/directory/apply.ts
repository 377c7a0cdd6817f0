// Reads one command about objects that a host put in the log, and carries it out. One about what is gone does nothing.

import type { Reader } from "../../core/bytes.js";
import { type ErrorCode, Malformed } from "../../core/errors.js";
import { ObjectCommand } from "../commands.js";
import { onPart, onSaved, outvote, requestSave, saveRound } from "../saving/saving.js";
import { onGaveUp, onOutput, onWithdraw } from "../voting/log-voting.js";
import type { Directory } from "./directory.js";
import { handlerOf } from "./feature.js";
import type { ObjectRecord } from "./object-record.js";

export function applyObjectCommand(directory: Directory, host: number, type: number, r: Reader): void {
  const handler = handlerOf(directory.features, "commands", type);
  if (handler) handler(r);
  else if (type === ObjectCommand.saveRound) saveRound(directory);
  else applyTo(directory.objects.get(r.uint()), directory, host, type, r);
}

function applyTo(object: ObjectRecord | undefined, directory: Directory, host: number, type: number, r: Reader): void {
  switch (type) {
    case ObjectCommand.output: {
      const [number, counter, output] = [r.uint(), r.uint(), r.bytes()];
      const call = object?.callAt(number);
      if (call) onOutput(directory, call, host, counter, output);
      return;
    }
    case ObjectCommand.gaveUp: {
      const [number, code, reason] = [r.uint(), r.string() as ErrorCode, r.string()];
      const call = object?.callAt(number);
      if (call) onGaveUp(directory, call, host, code, reason);
      return;
    }
    case ObjectCommand.withdraw: {
      const number = r.uint();
      const call = object?.callAt(number);
      if (call) onWithdraw(directory, call, host);
      return;
    }
    case ObjectCommand.saved: {
      const [ticket, digest] = [r.uint(), r.bytes()];
      if (object) onSaved(directory, object, host, ticket, digest);
      return;
    }
    case ObjectCommand.part: {
      const part = { ticket: r.uint(), index: r.uint(), count: r.uint(), bytes: r.bytes() };
      if (object) onPart(directory, object, host, part);
      return;
    }
    case ObjectCommand.outvoted: {
      const named = r.uint();
      if (object) outvote(directory, object, named);
      return;
    }
    case ObjectCommand.saveNow:
      if (object && object.journal.length > 0 && !object.save) requestSave(directory, object);
      return;
    default:
      throw new Malformed(`unknown command ${type}`);
  }
}
