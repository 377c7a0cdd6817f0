import { expect, it } from "vitest";
import { sleepCountingClock } from "../../core/elapsed.js";

function machine() {
  const state = { awakeMs: 1003, sleptMs: 0, wallSetMs: 0, looks: 0, delayMs: 0 };
  const nowMs = sleepCountingClock({
    monotonicMs: () => state.awakeMs,
    wallMs: () => Math.floor(1.8e12 + state.awakeMs + state.sleptMs + state.wallSetMs),
    uptimeMs() {
      state.looks++;
      state.awakeMs += state.delayMs;
      return Math.floor((77_004 + state.awakeMs + state.sleptMs) / 10) * 10;
    },
  });
  return { state, nowMs };
}

it("counts sleep at the first reading after it, and many sleeps add up to no larger error", () => {
  const { state, nowMs } = machine();
  for (let round = 0; round < 200; round++) {
    state.sleptMs += 33 + round;
    state.awakeMs += 1.7;
    const behindMs = state.awakeMs + state.sleptMs - nowMs();
    expect(behindMs).toBeGreaterThanOrEqual(0);
    expect(behindMs).toBeLessThanOrEqual(20);
  }
});

it("is moved neither by setting the wall clock, nor by a delay between its readings", () => {
  const { state, nowMs } = machine();
  for (const [wallSetMs, delayMs] of [
    [3_600_000, 0],
    [-3_600_000, 0],
    [0, 900],
  ] as const) {
    Object.assign(state, { wallSetMs, delayMs, awakeMs: state.awakeMs + 7 });
    expect(nowMs()).toBe(state.awakeMs);
  }
});

it("finds a sleep that the wall clock hides, and otherwise seldom reads the uptime", () => {
  const { state, nowMs } = machine();
  Object.assign(state, { sleptMs: 5000, wallSetMs: -5000 });
  for (let step = 0; step < 1000; step++) {
    state.awakeMs++;
    nowMs();
  }
  expect(nowMs() - state.awakeMs).toBeGreaterThanOrEqual(4980);
  expect(state.looks).toBeLessThanOrEqual(5);
});
