import { expect, it } from "vitest";
import { demo } from "../support/demo.js";

it("plays every scenario as plain lines, and leaves nothing", async () => {
  const { ended, kernels, folders } = demo();
  const { code, stdout, stderr } = await ended;
  expect({ code, stderr }, stdout).toEqual({ code: 0, stderr: "" });
  expect(stdout).toContain("Every host finds LAN a down");
  expect(stdout).toContain("Every host finds LAN b down");
  expect(stdout).toMatch(/Killed the sequencer, (h\d),.*\n.*elected (?!\1)h\d/);
  expect(stdout).toMatch(/exit code 70.*accused by h\d, h\d at position \d+/);
  expect(stdout).toMatch(/every replica on (h\d) .*\n.*Account\/\w+ on \1 was outvoted/);
  expect(stdout).toMatch(/break a deadlock: transaction \d+ -> transaction \d+ -> transaction \d+\./);
  expect(stdout).toContain("Neither was rolled back");
  expect(stdout).toContain("The holder still has the lock");
  expect(stdout).toMatch(/On majorities the three servers stop.*On the plan, three hosts of seven keep serving/s);
  expect(stdout).toContain('Every board reads "6 x 7 = 42"');
  expect(stdout).toMatch(/The valve got commands 1 to \d\d+, each once and in order/);
  expect(stdout).toMatch(/All 8 balances match the [1-9][\d,]+ acknowledged calls/);
  expect(stdout).not.toContain("\x1b");
  expect([...kernels(), ...folders()]).toEqual([]);
});
