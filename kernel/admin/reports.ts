// What a kernel tells the console and the metrics, beyond its status.
import type { ObjectRecord } from "../../objects/directory/object-record.js";
import type { Uses } from "../parts.js";
import type { Incident } from "./incidents.js";

const SHOWN_OBJECTS = 100;

export interface ObjectReport {
  readonly name: string;
  readonly replicas: readonly { readonly host: string; readonly away: boolean }[];
  readonly validCount: number;
  readonly calls: number;
  /** The last call in the state that the replicas have agreed on, and that state's digest in hex. */
  readonly agreedCall: number;
  readonly digest: string;
  readonly diverged: boolean;
}

/** What a kernel has done and seen since its start. */
export interface Insight {
  readonly boot: number;
  readonly allowsFaults: boolean;
  readonly calls: number;
  readonly deadlocks: number;
  readonly locks: number;
  readonly latency: { readonly counts: readonly number[]; readonly sumMs: number };
  /** The hosts that it sends failure notices to. */
  readonly accused: readonly { readonly host: string; readonly position: number }[];
  readonly incidents: readonly Incident[];
}

/** Those that were called lately, and then the oldest. It never walks all objects, since heartbeats would wait. */
export function reportObjects(host: Uses<"ledger" | "nameOf">): ObjectReport[] {
  const { directory } = host.ledger;
  const shown = new Set<ObjectRecord>();
  for (const objects of [directory.unsaved, directory.objects.values()]) {
    for (const object of objects) {
      if (shown.size === SHOWN_OBJECTS) break;
      shown.add(object);
    }
  }
  return [...shown].map((object) => {
    const { hosts, present, validCount } = directory.placementOf(object);
    return {
      name: object.name,
      replicas: hosts.map((id) => ({ host: host.nameOf(id), away: !present.includes(id) })),
      validCount,
      calls: object.lastCall,
      agreedCall: object.base.call,
      digest: object.base.digest.toString("hex", 0, 4),
      diverged: object.diverged,
    };
  });
}
