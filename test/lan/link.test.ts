import { expect, test } from "vitest";
import { TIMINGS } from "../../dist/core/cluster.js";
import { LinkHealth } from "../../dist/lan/health/link-health.js";

test("a link that failed stays down while it flaps, though its probes arrive late rather than never", () => {
  const timing = TIMINGS.relaxed;
  const link = new LinkHealth(timing);
  const waiting = [];
  let round = 0;
  const step = (isUp) => {
    const nowMs = ++round * timing.probeMs;
    waiting.push(round);
    if (isUp) for (const late of waiting.splice(0)) link.onProbe({ round: late, fullSize: true }, nowMs);
    link.review(nowMs, true);
    return link.state(nowMs);
  };
  const states = (count, isUp) => new Set(Array.from({ length: count }, (_, index) => step(isUp(index))));
  states(20, () => false);
  expect(states(100, (index) => index % 5 < 2)).toEqual(new Set(["down"]));
  expect(states(40, () => true)).toEqual(new Set(["down", "up"]));
});
