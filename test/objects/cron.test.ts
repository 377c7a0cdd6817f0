import { createTask } from "node-cron";
import { expect, it } from "vitest";
import { checkSchedule, NextRuns, nextRun } from "../../objects/timers/cron.js";

function runs(pattern, zone, from, count) {
  let atMs = Date.parse(from);
  return Array.from({ length: count }, () => {
    atMs = nextRun(pattern, zone, atMs);
    return new Date(atMs).toISOString().slice(5, 16);
  });
}

// Oslo skips 02:00 to 03:00 on 31 March 2030, at 01:00 UTC, and repeats it on 27 October, from 00:00 UTC.
it.each([
  [
    "a skipped time runs as the clocks jump",
    "30 2 * * *",
    "Europe/Oslo",
    "2030-03-30T00:00Z",
    ["03-30T01:30", "03-31T01:00", "04-01T00:30"],
  ],
  [
    "several skipped times run once",
    "*/20 2,3 * * *",
    "Europe/Oslo",
    "2030-03-31T00:00Z",
    ["03-31T01:00", "03-31T01:20", "03-31T01:40"],
  ],
  [
    "a repeated time runs the first time",
    "30 2 * * *",
    "Europe/Oslo",
    "2030-10-26T00:00Z",
    ["10-26T00:30", "10-27T00:30", "10-28T01:30"],
  ],
  [
    "an hourly pattern does not rest",
    "30 * * * *",
    "Europe/Oslo",
    "2030-10-27T00:00Z",
    ["10-27T00:30", "10-27T01:30", "10-27T02:30"],
  ],
  [
    "an hourly pattern gains no run",
    "30 * * * *",
    "Europe/Oslo",
    "2030-03-31T00:00Z",
    ["03-31T00:30", "03-31T01:30", "03-31T02:30"],
  ],
  ["a jump of half an hour", "15 2 * * *", "Australia/Lord_Howe", "2030-10-05T00:00Z", ["10-05T15:30", "10-06T15:15"]],
  [
    "a jump at midnight",
    "0 0 * * *",
    "America/Santiago",
    "2030-09-07T00:00Z",
    ["09-07T04:00", "09-08T04:00", "09-09T03:00"],
  ],
])("%s", (_, pattern, zone, from, expected) => {
  expect(runs(pattern, zone, from, expected.length)).toEqual(expected);
});

it.each([
  "0 9 * * 1-5",
  "0 0 L * *",
  "15 10 * * 2#3",
  "0 12 15W * *",
  "@monthly",
  "10 20,4 29 2 *",
  "0 22-2 1 jan,JUL sun",
])("agrees with node-cron's own search on %s", (pattern) => {
  const task = createTask(pattern, () => {}, { timezone: "Asia/Kathmandu" });
  const [first, ...rest] = task.getNextRuns(4).map(Number);
  task.destroy();
  expect([first, ...rest.slice(0, -1)].map((atMs) => nextRun(pattern, "Asia/Kathmandu", atMs))).toEqual(rest);
});

it.each([
  ["61 * * * *", "UTC", /invalid expression for minute/],
  ["* * *", "UTC", /5 or 6 fields/],
  ["0 0 30 2 *", "UTC", /impossible day/],
  ["0 0 1 * 1#2", "UTC", /no date matches/],
  ["0-999999999 * * * *", "UTC", /numbers below 60/],
  [undefined, "UTC", /no cron pattern/],
  ["* * * * *", "Mars/Olympus", /no time zone/],
])("refuses %s in %s", (pattern, zone, message) => {
  expect(() => checkSchedule(pattern, zone, Date.UTC(2030, 0))).toThrow(message);
});

it("searches once for schedules that are alike, and again past the run", () => {
  const runs = new NextRuns();
  const noonMs = Date.UTC(2030, 0, 1, 12);
  const found = [-4100, -4900, -1, 0].map((offsetMs) => runs.after("0 12 * * *", "UTC", noonMs + offsetMs) - noonMs);
  expect([found, runs.searches]).toEqual([[0, 0, 0, 86_400_000], 2]);
});
