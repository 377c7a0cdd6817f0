// Finds a cron pattern's next run. node-cron reads the patterns and says which days match, but its own search reads the
// wall clock, so the search is ours. A "local" time here is a zone's clock reading, written as if that were UTC.
import { createRequire } from "node:module";
import type * as NodeCron from "node-cron";
import { IdpsError } from "../../core/errors.js";

const DAY_MS = 86_400_000;
/** The 29th of February falls on each weekday once in 28 years, or in 40 across a century's end. */
const HORIZON_DAYS = 41 * 366;
const CACHED = 1000;

interface Pattern {
  readonly fields: NodeCron.ParsedFields;
  readonly task: NodeCron.ScheduledTask;
}

const patterns = new Map<string, Pattern>();
const zones = new Map<string, Intl.DateTimeFormat>();

function cached<T>(cache: Map<string, T>, key: string, make: () => T): T {
  if (cache.size >= CACHED) cache.clear();
  const value = cache.get(key) ?? make();
  cache.set(key, value);
  return value;
}

function badPattern(pattern: unknown, problem: string): IdpsError {
  const advice = 'Write [second] minute hour day month weekday, as in "30 6 * * 1-5".';
  return new IdpsError(
    "BAD_INPUT",
    `${JSON.stringify(pattern)?.slice(0, 100)} is no cron pattern: ${problem}. ${advice}`,
  );
}

function parse(pattern: string): Pattern {
  // node-cron lists every number of a range before it checks any.
  if (typeof pattern !== "string" || pattern.length > 200 || /\d{3}/.test(pattern))
    throw badPattern(pattern, "it must be a short text with numbers below 60");
  return cached(patterns, pattern, () => {
    // Clients and most objects have no schedule, and need not load it.
    const cron = createRequire(import.meta.url)("node-cron") as typeof NodeCron;
    const { fields, errors } = cron.validateDetailed(pattern);
    if (!fields) throw badPattern(pattern, errors[0]?.message.replace(" a invalid", " an invalid") ?? "");
    const task = cron.createTask(pattern, () => {}, { timezone: "UTC" });
    // It is only ever asked to match, and must not stay in node-cron's list of tasks.
    void task.destroy();
    const [second, minute, hour] = [fields.second, fields.minute, fields.hour].map((all) =>
      all.toSorted((a, b) => a - b),
    ) as [number[], number[], number[]];
    return { task, fields: { ...fields, second, minute, hour } };
  });
}

function offsetMs(zone: string, atMs: number): number {
  const format = cached(
    zones,
    zone,
    () => new Intl.DateTimeFormat("en-US", { timeZone: zone, timeZoneName: "longOffset" }),
  );
  const [, sign, hours = 0, minutes = 0] = /GMT([+-])(\d\d):(\d\d)/.exec(format.format(atMs)) ?? [];
  return (sign === "-" ? -60_000 : 60_000) * (60 * Number(hours) + Number(minutes));
}

/** The first time of day in the pattern that is after `afterMs`, which may be negative. */
function timeAfter({ hour, minute, second }: NodeCron.ParsedFields, afterMs: number): number | undefined {
  for (const h of hour) {
    for (const m of (h + 1) * 3_600_000 > afterMs ? minute : []) {
      const s = second.find((each) => ((h * 60 + m) * 60 + each) * 1000 > afterMs);
      if (s !== undefined) return ((h * 60 + m) * 60 + s) * 1000;
    }
  }
  return undefined;
}

function nextLocal({ fields, task }: Pattern, afterMs: number): number {
  const isListed = (day: number): boolean => fields.dayOfMonth.some((each) => each === day || typeof each === "string");
  const firstMs = Math.floor(afterMs / DAY_MS) * DAY_MS;
  for (let dayMs = firstMs; dayMs < firstMs + HORIZON_DAYS * DAY_MS; dayMs += DAY_MS) {
    const day = new Date(dayMs);
    if (!fields.month.includes(day.getUTCMonth() + 1) || !isListed(day.getUTCDate())) continue;
    const timeMs = timeAfter(fields, afterMs - dayMs);
    if (timeMs !== undefined && task.match(new Date(dayMs + timeMs))) return dayMs + timeMs;
  }
  return Infinity;
}

/** The first moment after `fromMs` with another offset. There must be one by `toMs`. */
function changeAfter(zone: string, fromMs: number, toMs: number): number {
  const before = offsetMs(zone, fromMs);
  let [low, high] = [fromMs, toMs];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (offsetMs(zone, middle) === before) low = middle;
    else high = middle;
  }
  return high;
}

/** The first moment at which the zone's clocks show `localMs`, or have passed over it. */
function firstReached(zone: string, localMs: number): number {
  const moments = [-DAY_MS, DAY_MS].map((side) => localMs - offsetMs(zone, localMs + side)).sort((a, b) => a - b) as [
    number,
    number,
  ];
  return moments.find((atMs) => atMs + offsetMs(zone, atMs) === localMs) ?? changeAfter(zone, ...moments);
}

/** Throws IdpsError BAD_INPUT unless the schedule can run. */
export function checkSchedule(pattern: string, zone: string, nowMs: number): void {
  if (nextLocal(parse(pattern), nowMs) === Infinity) throw badPattern(pattern, "no date matches it");
  try {
    if (typeof zone !== "string") throw new TypeError();
    offsetMs(zone, nowMs);
  } catch {
    throw new IdpsError(
      "BAD_INPUT",
      `${JSON.stringify(zone)?.slice(0, 100)} is no time zone. Use a name such as "Europe/Oslo" or "UTC".`,
    );
  }
}

/**
 * The schedule's first run after `afterMs`. A time that the clocks skip runs as they do so, and one that they repeat
 * runs the first time. A pattern for every hour goes by elapsed time instead, or it would rest for an hour in autumn.
 */
export function nextRun(pattern: string, zone: string, afterMs: number): number {
  const parsed = parse(pattern);
  if (parsed.fields.hour.length === 24) {
    for (let fromMs = afterMs + 1; ; ) {
      const offset = offsetMs(zone, fromMs);
      const atMs = nextLocal(parsed, fromMs - 1 + offset) - offset;
      if (atMs === Infinity || offsetMs(zone, atMs) === offset) return atMs;
      fromMs = changeAfter(zone, fromMs, atMs);
    }
  }
  for (let localMs = afterMs + offsetMs(zone, afterMs); ; ) {
    localMs = nextLocal(parsed, localMs);
    const atMs = localMs === Infinity ? Infinity : firstReached(zone, localMs);
    if (atMs > afterMs) return atMs;
  }
}

/** The first search loads node-cron and the zones, which takes nearly as long as followers wait for a sequencer. */
export function warmSchedules(): void {
  nextRun("0 0 * * *", "UTC", 0);
}

/** `nextRun` for many schedules, most of which are alike. */
export class NextRuns {
  /** How often it has had to search. */
  searches = 0;
  /** By pattern and zone: there is no run between the two. */
  private readonly gaps = new Map<string, { fromMs: number; atMs: number }>();

  after(pattern: string, zone: string, afterMs: number): number {
    const gap = cached(this.gaps, `${zone} ${pattern}`, () => ({ fromMs: 0, atMs: 0 }));
    if (gap.fromMs <= afterMs && afterMs < gap.atMs) return gap.atMs;
    this.searches++;
    // Runs are at whole seconds.
    const fromMs = Math.floor(afterMs / 1000) * 1000;
    return Object.assign(gap, { fromMs, atMs: nextRun(pattern, zone, fromMs) }).atMs;
  }
}
