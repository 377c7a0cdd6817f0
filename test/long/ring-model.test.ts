import { execFile } from "node:child_process";
import { copyFileSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";

const MODEL = new URL("../../model/ring.pml", import.meta.url);
const TWO_HOLDERS = /^pan:1: assertion violated \(client\[\(1-[01]\)\]\.state!=\d\)/m;

/** Gives SPIN's report. A variant stops at its first error, and finds it sooner with no returns and no optimiser. */
async function search(define?: string): Promise<string> {
  const cwd = mkdtempSync(join(tmpdir(), "idps-spin-"));
  onTestFinished(() => rmSync(cwd, { recursive: true, force: true }));
  const run = (command: string, ...args: string[]) => promisify(execFile)(command, args, { cwd, timeout: 800_000 });
  copyFileSync(MODEL, join(cwd, "ring.pml"));
  await run("spin", ...(define ? [`-D${define}`, "-DRETURNS=0"] : []), "-a", "ring.pml");
  await run("gcc", define ? "-O0" : "-O1", "-w", "-DNOREDUCE", "-DNOFAIR", "-DMEMLIM=1024", "-o", "pan", "pan.c");
  return (await run("./pan", "-a", "-n", "-w22")).stdout;
}

it("searches every state, and finds one holder at most and every live request granted", async () => {
  const report = await search();
  expect(report).toMatch(/^Full statespace search for:/m);
  for (const check of [/never claim\s+\+ \(granted\)/, /assertion violations\s+\+/, /acceptance\s+cycles\s+\+/])
    expect(report).toMatch(check);
  expect(report).not.toMatch(/search depth too small|Search not completed|MEMLIM|out of memory/i);
  expect(report).toMatch(/errors: 0$/m);
  // A model that has lost its faults, or is stuck at its start, is clean too.
  expect(Number(/(\d+) states, stored/.exec(report)?.[1])).toBeGreaterThan(1_000_000);
});

it.each([
  ["PAPER_ORDER", "two waiters that are never served", /^pan:1: acceptance cycle/m],
  ["PAPER_TIMEOUT", "two holders", TWO_HOLDERS],
  ["NO_VIEW_LEASE", "two holders", TWO_HOLDERS],
  ["OWNER_ALONE", "two holders", TWO_HOLDERS],
])("with %s, finds %s", async (define, _, finding) => {
  expect(await search(define)).toMatch(finding);
});
