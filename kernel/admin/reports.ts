import type { ObjectRecord } from "../../objects/directory/object-record.js";
import type { Latencies } from "../gateway/latencies.js";
import type { KernelParts } from "../parts.js";
import type { Incident, Incidents } from "./incidents.js";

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

/** What the console and the metrics need beyond a kernel's status. The counts are since its start. */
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

export interface InsightParts {
  readonly incidents: Incidents;
  readonly latencies: Latencies;
  readonly calls: number;
  readonly allowsFaults: boolean;
  readonly accusations: readonly { readonly id: number; readonly position: number }[];
}

export function reportInsight(host: KernelParts, parts: InsightParts): Insight {
  const { incidents, latencies, calls, allowsFaults } = parts;
  return {
    boot: host.boot,
    allowsFaults,
    calls,
    deadlocks: incidents.deadlocks,
    locks: host.ledger.directory.locks.resources.size,
    latency: { counts: latencies.counts, sumMs: latencies.sumMs },
    accused: parts.accusations.map(({ id, position }) => ({ host: host.nameOf(id), position })),
    incidents: incidents.list(),
  };
}

/** Those that were called lately, and then the oldest. It never walks all objects, since heartbeats would wait. */
export function reportObjects(host: KernelParts): ObjectReport[] {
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
