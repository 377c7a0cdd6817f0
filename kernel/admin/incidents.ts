// Keeps a kernel's latest log lines, troubles of objects and deadlocks, for the console's timeline.
import type { Log } from "../../core/log.js";
import type { Incident } from "../../protocol/admin.js";

const HOST_INCIDENTS = 100;
const OBJECT_INCIDENTS = 20;
const TEXT_CHARS = 600;
const CYCLE_PARTIES = 20;
const NAME_CHARS = 200;

type Kept = Omit<Incident, "ageMs"> & { readonly atMs: number };

export class Incidents {
  deadlocks = 0;
  private count = 0;
  // Apart, so that a stream of deadlocks or wrong results cannot push out the news of a cut cable.
  private readonly ofHosts: Kept[] = [];
  private readonly ofObjects: Kept[] = [];
  private readonly ofLocks: Kept[] = [];

  constructor(private readonly nowMs: () => number) {}

  /** A log that also keeps its lines here, whatever its level, but for what objects print. */
  tap(log: Log): Log {
    const keeping =
      (level: Incident["level"]): Log["info"] =>
      (fields, text) => {
        if (!("object" in fields)) this.keep(this.ofHosts, HOST_INCIDENTS, { level, text });
        log[level](fields, text);
      };
    const debug: Log["debug"] = (fields, text) => log.debug(fields, text);
    return { debug, info: keeping("info"), warn: keeping("warn"), error: keeping("error") };
  }

  noteTrouble(text: string): void {
    this.keep(this.ofObjects, OBJECT_INCIDENTS, { level: "warn", text });
  }

  noteDeadlock(parties: readonly { readonly name: string }[]): void {
    this.deadlocks++;
    const cycle = parties.slice(0, CYCLE_PARTIES).map(({ name }) => name.slice(0, NAME_CHARS));
    const text = `a deadlock was broken: ${cycle[0]} gave way`;
    this.keep(this.ofLocks, OBJECT_INCIDENTS, { level: "warn", text, cycle });
  }

  private keep(kept: Kept[], most: number, incident: Omit<Kept, "number" | "atMs">): void {
    const text = incident.text.slice(0, TEXT_CHARS);
    if (kept.push({ ...incident, text, number: ++this.count, atMs: this.nowMs() }) > most) kept.shift();
  }

  list(): Incident[] {
    const nowMs = this.nowMs();
    const all = [...this.ofHosts, ...this.ofObjects, ...this.ofLocks];
    return all.map(({ atMs, ...rest }) => ({ ...rest, ageMs: nowMs - atMs }));
  }
}
