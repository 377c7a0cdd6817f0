import { expect, it, vi } from "vitest";
import { demo } from "../../support/demo.js";

async function demoUnderWay() {
  const run = demo();
  await vi.waitFor(() => expect(run.output.stdout).toContain("Deployed"), { timeout: 60_000 });
  expect(run.kernels()).toHaveLength(3);
  expect(run.folders()).toHaveLength(1);
  return run;
}

it("leaves nothing after Ctrl-C", async () => {
  const { child, ended, kernels, folders } = await demoUnderWay();
  child.kill("SIGINT");
  expect(await ended).toMatchObject({ code: 130, stderr: "" });
  expect([...kernels(), ...folders()]).toEqual([]);
});

it("leaves nothing when its reader goes away", async () => {
  const { child, ended, kernels, folders } = await demoUnderWay();
  child.stdout.destroy();
  expect(await ended).toMatchObject({ stderr: "" });
  expect(folders()).toEqual([]);
  await vi.waitFor(() => expect(kernels()).toEqual([]), { timeout: 30_000 });
});

it("takes its kernels with it even when it is killed", async () => {
  const { child, kernels } = await demoUnderWay();
  child.kill("SIGKILL");
  await vi.waitFor(() => expect(kernels()).toEqual([]), { timeout: 30_000 });
});

it("lists the scenarios when it is given an unknown one", async () => {
  const { code, stdout, stderr } = await demo("flood").ended;
  expect({ code, stdout }).toEqual({ code: 2, stdout: "" });
  expect(stderr).toMatch(/no scenario "flood".*cut-lan.*kill-sequencer.*corrupt-delivery.*wrong-result/s);
});
