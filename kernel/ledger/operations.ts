import { ownCopy, type Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { Directory } from "../../objects/directory/directory.js";
import type { DirectoryObserver, ReplyTo } from "../../objects/directory/model.js";
import { misfit } from "../../objects/directory/placement.js";
import { isPortable, loadDirectory } from "../../objects/directory/records.js";
import { assignRestored } from "../../objects/directory/services.js";
import { readTraits, readTypeInfo } from "../../objects/directory/type-records.js";
import { deploy } from "../../objects/directory/upgrades.js";
import { failureResult, valueResult } from "../../objects/result.js";
import type { TypeInfo } from "../../objects/work.js";
import { Op } from "../../protocol/requests.js";
import type { Membership } from "../order/membership.js";
import { joinPieces } from "../storage/pieces.js";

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

/** Carries out a request that is not a call, and gives its result unless that comes by `settle`. */
export function operate(ledger: Ledger, op: number, to: ReplyTo, r: Reader): Buffer | undefined {
  if (op === Op.barrier) return valueResult(ledger.position + 1);
  if (op === Op.deploy) return beginDeploy(ledger, to, r);
  if (op < Op.restoreBegin || op > Op.restoreEnd) throw new Malformed(`unknown request ${op}`);

  if (ledger.directory.nextId > 1) {
    return refused(
      'This cluster is not empty. Restore into a new one: make it with "idps init", start it, and deploy or publish nothing.',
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
  const refusal = checkFit(
    ledger,
    [...trial.types.values()].map(({ info }) => info),
    "Restore into a cluster that has more.",
  );
  if (refusal) return refusal;
  Array.from(loadDirectory(directory, records, true));
  directory.setRoster(directory.roster);
  assignRestored(directory);
  return valueResult({ types: [...directory.types.keys()], objects: directory.objects.size });
}

function checkFit(ledger: Ledger, types: readonly TypeInfo[], advice: string): Buffer | undefined {
  const names = ledger.membership.members.map(({ name }) => name.normalize());
  const problem = types.map((type) => misfit(type, names)).find(Boolean);
  return problem ? failureResult("BAD_CODE", "not-run", `${problem}. ${advice}`) : undefined;
}

function beginDeploy(ledger: Ledger, to: ReplyTo, r: Reader): Buffer | undefined {
  const [bare, source] = [r.list(() => readTypeInfo(r)), r.bytes()];
  const types = readTraits(r, bare);
  const names = ledger.membership.members.map(({ name }) => name.normalize());
  for (const { name, hosts = [] } of types) {
    const unknown = hosts.find((host) => !names.includes(host));
    if (unknown !== undefined)
      return failureResult(
        "BAD_CODE",
        "not-run",
        `${name}.hosts names ${JSON.stringify(unknown)}. The hosts are ${names.join(", ")}.`,
      );
  }
  const refusal = checkFit(ledger, types, "Lower it, leave it out, or add hosts.");
  if (refusal) return refusal;
  ledger.setRestoring(undefined);
  deploy(ledger.directory, to, { source, types }, r.more ? r.uint() : 0);
  return undefined;
}
