import { ownCopy, type Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { Directory } from "../../objects/directory/directory.js";
import type { DirectoryObserver } from "../../objects/directory/model.js";
import { isPortable, loadDirectory, readTypeInfo } from "../../objects/directory/records.js";
import { failureResult, valueResult } from "../../objects/result.js";
import type { TypeInfo } from "../../objects/work.js";
import type { Membership } from "../order/membership.js";
import { joinPieces } from "../storage/pieces.js";
import { Op } from "./commands.js";

/** A backup on its way in. Nothing of it shows until all of it is there. */
export interface Restoring {
  /** Tells one attempt from another. */
  readonly token: number;
  readonly records: Map<string, Buffer>;
}

/** The part of the ledger that these requests work on. */
export interface Ledger {
  readonly position: number;
  readonly membership: Membership;
  readonly directory: Directory;
  readonly restoring: Restoring | undefined;
  setRestoring(restoring: Restoring | undefined): void;
}

const UNOBSERVED = new Proxy({}, { get: () => () => {} }) as DirectoryObserver;

const refused = (message: string): Buffer => failureResult("REFUSED", "not-run", message);

/** Carries out a request that is not a call, and gives its result. */
export function operate(ledger: Ledger, op: number, r: Reader): Buffer {
  if (op === Op.barrier) return valueResult(ledger.position + 1);
  if (op === Op.deploy) return deploy(ledger, r);
  if (op < Op.restoreBegin || op > Op.restoreEnd) throw new Malformed(`unknown request ${op}`);

  if (ledger.directory.types.size > 0) {
    return refused(
      'This cluster is not empty. Restore into a new one: make it with "idps init", start it, and deploy nothing.',
    );
  }
  const token = r.uint();
  if (op === Op.restoreBegin) ledger.setRestoring({ token, records: new Map() });
  const { restoring } = ledger;
  if (restoring?.token !== token) return refused("Another restore has begun since this one did.");
  while (op === Op.restoreRecords && r.more) {
    const [key, value] = [r.string(), r.bytes()];
    if (isPortable(key)) restoring.records.set(key, ownCopy(value));
  }
  if (op !== Op.restoreEnd) return valueResult(undefined);

  ledger.setRestoring(undefined);
  const { directory } = ledger;
  // First into a directory that is thrown away, so that a backup which does not load changes nothing.
  const records = joinPieces(restoring.records);
  const trial = new Directory(UNOBSERVED, directory.clients);
  Array.from(loadDirectory(trial, records, true));
  const misfit = checkFit(
    ledger,
    [...trial.types.values()].map(({ info }) => info),
    "Restore into a larger cluster.",
  );
  if (misfit) return misfit;
  Array.from(loadDirectory(directory, records, true));
  directory.setRoster(directory.roster);
  return valueResult({ types: [...directory.types.keys()], objects: directory.objects.size });
}

function checkFit(ledger: Ledger, types: readonly TypeInfo[], advice: string): Buffer | undefined {
  const hosts = ledger.membership.members.length;
  const greedy = types.find((type) => type.validCount > hosts);
  if (!greedy) return undefined;
  const problem = `${greedy.name} has validCount ${greedy.validCount}, but this cluster has ${hosts} host${hosts === 1 ? "" : "s"}`;
  return failureResult("BAD_CODE", "not-run", `${problem}. ${advice}`);
}

function deploy(ledger: Ledger, r: Reader): Buffer {
  const types = r.list(() => readTypeInfo(r));
  const misfit = checkFit(ledger, types, "Lower it, leave it out, or add hosts.");
  if (misfit) return misfit;
  ledger.setRestoring(undefined);
  ledger.directory.deploy(r.bytes(), types);
  return valueResult(ledger.position + 1);
}
