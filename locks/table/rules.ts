// The three rules that keep a transaction that cannot be aborted (type 2) out of every deadlock.
import { covers, type LockMode, type LockType, type Owner, type Resource } from "./model.js";

const quoted = (resource: Resource): string => JSON.stringify(resource.name);

function pinnedBy(owner: Owner): string {
  const [resource] = [...owner.holds].find(([, { type }]) => type === 2) ?? [];
  return `this transaction holds the type-2 lock ${quoted(resource as Resource)}`;
}

/** What is wrong with a request, if it breaks a rule. */
export function brokenByRequest(
  owner: Owner,
  resources: readonly Resource[],
  mode: LockMode,
  type: LockType,
): string | undefined {
  if (type === 1) {
    const fresh = owner.pinned && resources.find((resource) => !covers(resource.modeOf(owner), mode));
    if (!fresh) return undefined;
    const advice = fresh.subject ? "Call the object once before you take that." : "Take type-1 locks first.";
    return `Rule 1 forbids a type-1 lock on ${quoted(fresh)}: ${pinnedBy(owner)}. ${advice}`;
  }
  const unclaimed = resources.find((resource) => !covers(owner.claims.get(resource), mode));
  if (!unclaimed) return undefined;
  const why = owner.claims.has(unclaimed) ? "it was claimed only as shared" : "it was not claimed";
  return `Rule 2 forbids a type-2 lock on ${quoted(unclaimed)}: ${why}. Call tx.claim(${quoted(unclaimed)}) first.`;
}

export function brokenByClaim(owner: Owner, resource: Resource): string | undefined {
  if (!owner.pinned) return undefined;
  return `Rule 3 forbids a claim on ${quoted(resource)}: ${pinnedBy(owner)}. Make every claim before that.`;
}
