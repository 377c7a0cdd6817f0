// Carries out the requests that need the cluster key: a deploy, and the steps of a restore from a backup.

import { ownCopy, type Reader } from "../../core/bytes.js";
import { Malformed } from "../../core/errors.js";
import { Directory } from "../../objects/directory/directory.js";
import type { ReplyTo } from "../../objects/directory/object-record.js";
import type { DirectoryObserver } from "../../objects/directory/observer.js";
import { misfit } from "../../objects/directory/placement.js";
import { loadDirectory } from "../../objects/directory/records.js";
import { readTraits, readTypeInfo } from "../../objects/directory/type-records.js";
import { type FeatureObserver, type Features, installFeatures } from "../../objects/features.js";
import { failureResult, valueResult } from "../../objects/result.js";
import type { TypeInfo } from "../../objects/runner-messages.js";
import type { Servers } from "../../objects/services/services.js";
import { isPortable } from "../../protocol/checkpoint/portable.js";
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
export interface LedgerParts {
  readonly position: number;
  readonly membership: Membership;
  readonly directory: Directory;
  readonly features: Features;
  readonly restoring: Restoring | undefined;
  setRestoring(restoring: Restoring | undefined): void;
}

const UNOBSERVED = new Proxy({}, { get: () => () => {} }) as DirectoryObserver & FeatureObserver & Servers;

const refused = (message: string): Buffer => failureResult("REFUSED", "not-run", message);

/** With no result, the request is answered later. */
export function adminRequest(ledger: LedgerParts, op: number, to: ReplyTo, r: Reader): Buffer | undefined {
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
  const { directory, features } = ledger;
  // First into a directory that is thrown away, so that a backup which does not load changes nothing.
  const records = joinPieces(restoring.records);
  const trial = new Directory(UNOBSERVED, directory.clients);
  installFeatures(trial, UNOBSERVED, UNOBSERVED);
  Array.from(loadDirectory(trial, records, true));
  const refusal = checkFit(ledger, trial.typeInfos, "Restore into a cluster that has more.");
  if (refusal) return refusal;
  Array.from(loadDirectory(directory, records, true));
  directory.setRoster(directory.roster);
  // Servers may have been waiting for the restore.
  for (const request of features.services.unanswered) features.services.assign(request);
  return valueResult({ types: [...directory.types.keys()], objects: directory.objects.size });
}

function checkFit(ledger: LedgerParts, types: readonly TypeInfo[], advice: string): Buffer | undefined {
  const names = ledger.membership.members.map(({ name }) => name.normalize());
  const problem = types.map((type) => misfit(type, names)).find(Boolean);
  return problem ? failureResult("BAD_CODE", "not-run", `${problem}. ${advice}`) : undefined;
}

function beginDeploy(ledger: LedgerParts, to: ReplyTo, r: Reader): Buffer | undefined {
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
  ledger.features.upgrades.deploy(to, { source, types }, r.more ? r.uint() : 0);
  return undefined;
}
