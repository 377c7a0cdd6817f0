import { expect, it } from "vitest";
import { explore } from "../locks/interleavings.js";

const most = Number(process.env.IDPS_LOCKS_EACH ?? 2);

it(`has no stuck state and no wrong abort with both modes, each transaction using up to ${most} of the resources`, {
  timeout: most > 2 ? 0 : 900_000,
}, () => {
  const counts = explore({ modes: [1, 2], most });
  console.log(counts);
  expect(Math.min(...Object.values(counts))).toBeGreaterThan(30_000);
});
