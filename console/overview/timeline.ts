// Merges all hosts' incidents into one list for the console. It keeps those of a host that has since died.
import type { Incident } from "../../protocol/admin.js";
import type { IncidentView, Overview } from "./view.js";

const KEPT = 200;
const KEPT_ROUTINE = 30;
/** The same words within this time are one incident, seen from several hosts. */
const SAME_MS = 3000;
/** Left out: every host logs this, and the winner reports the election. */
const OMITTED = /^the sequencer is /;
/** Can come many times a second. */
const ROUTINE = /^(A deadlock|The replica of) /;

/** A first word to capitalise. "a" may also be a host's name, which keeps its case. */
const ARTICLE = /^(?=a (?:call|clock|deadlock|fault|run|second|send|thread|timer) |the |no )./;

const FAULTS: Readonly<Record<string, string>> = {
  "corrupt-delivery": "alters a message",
  "drop-delivery": "skips a message",
  "repeat-delivery": "repeats a message",
  "reorder-delivery": "swaps two messages",
  "wrong-result": "gives wrong results",
  "cut-lan": "is cut off one LAN",
  loss: "loses frames",
};

/** How grave it is for the cluster. The logged level speaks only for one kernel. */
function clusterLevel({ level, text }: Incident): Incident["level"] {
  if (/ has (fail-stopped$|not been heard for )|^no quorum answers/.test(text)) return "error";
  return text === "injected faults are healed" ? "info" : level;
}

interface Entry extends IncidentView {
  readonly seenBy: string[];
}

/** A kernel's log speaks of itself as "this host". On a page about all of them it needs its name. */
function reword(host: string, text: string): string {
  const named = text
    .replace(/^injected a fault: (.*)/s, (_, kind: string) => `a fault was injected: this host ${FAULTS[kind] ?? kind}`)
    .replace(/^injected faults are healed/, "the faults injected into this host are healed")
    .replace(/^leaving (LAN \w): this host is/, "this host is leaving $1: it is")
    .replace(/^returning to /, "this host is returning to ")
    .replace(/^copied the /, "this host copied the ")
    .replace(ARTICLE, (letter) => letter.toUpperCase());
  return named.replaceAll("this host", () => host);
}

export class Timeline {
  deadlock: Overview["deadlock"] = null;
  private entries: Entry[] = [];
  private readonly heard = new Map<string, { readonly boot: number; readonly number: number }>();

  get newestFirst(): readonly IncidentView[] {
    return this.entries;
  }

  add(host: string, boot: number, incidents: readonly Incident[], nowMs: number): void {
    const known = this.heard.get(host);
    const after = known?.boot === boot ? known.number : 0;
    const fresh = incidents.filter(({ number }) => number > after).sort((a, b) => a.number - b.number);
    this.heard.set(host, { boot, number: fresh.at(-1)?.number ?? after });
    for (const incident of fresh.filter(({ text }) => !OMITTED.test(text))) {
      const { cycle } = incident;
      const timeMs = Math.round(nowMs - incident.ageMs);
      const text = reword(host, incident.text);
      if (cycle && timeMs >= (this.deadlock?.timeMs ?? 0)) this.deadlock = { timeMs, cycle };
      // A host that says the same twice has seen it twice: a link that flaps must not seem to have stayed as it was.
      const isSame = (entry: Entry): boolean =>
        entry.text === text &&
        Math.abs(entry.timeMs - timeMs) < SAME_MS &&
        (ROUTINE.test(text) || !entry.seenBy.includes(host));
      const same = this.entries.find(isSame);
      if (!same) this.entries.unshift({ timeMs, level: clusterLevel(incident), text, seenBy: [host] });
      else if (!same.seenBy.includes(host)) same.seenBy.push(host);
    }
    let routine = 0;
    this.entries = this.entries
      .sort((a, b) => b.timeMs - a.timeMs)
      .filter(({ text }) => !ROUTINE.test(text) || ++routine <= KEPT_ROUTINE)
      .slice(0, KEPT);
  }
}
