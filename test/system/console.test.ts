import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Browser, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { idps, output } from "../support/cli.js";
import { clientOf, deployedCluster, eventually, PATIENCE_MS } from "../support/cluster.js";
import { launchChromium } from "./browser.js";

const MAIN = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));
const MARKUP = '<img src=x onerror="document.title=1"><b id=planted>';

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

async function open(link: string) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 } });
  onTestFinished(() => page.close());
  page.setDefaultTimeout(PATIENCE_MS);
  const [errors, origins] = [[] as string[], new Set<string>()];
  page.on("pageerror", ({ message }) => errors.push(message));
  page.on("console", (line) => /Content Security|Trusted/.test(line.text()) && errors.push(line.text()));
  page.on("request", (request) => origins.add(new URL(request.url()).origin));
  await page.goto(link);
  return { page, errors, origins };
}

const sees = (page: Page, selector: string, text: string | RegExp): Promise<void> =>
  eventually(async () => expect((await page.locator(selector).allTextContents()).join("\n")).toMatch(text));

const press = (page: Page, host: string, name: string): Promise<void> =>
  page.locator(`[data-host="${host}"]`).getByRole("button", { name }).click();

test("the console shows a cut LAN, a deadlock, a lying and a stopped host, and outlives its kernel", async () => {
  const cluster = await deployedCluster({ hosts: 3, timing: "relaxed" });
  const link = (await output(idps(cluster, "console --host h1"))).trim();
  const client = await clientOf(cluster);
  const { page, errors, origins } = await open(link);
  await sees(page, "#verdict", "Every host and link is up");
  await eventually(async () => sees(page, `[data-host="${await cluster.sequencer()}"] h3`, "sequencer"));
  expect(page.url()).not.toContain("token");

  await press(page, "h2", "Cut LAN a");
  await press(page, "h3", "Lie");
  const counter = client.object("Counter", MARKUP);
  await counter.add?.(1);

  // The older transaction holds the press and waits for the drill, until the younger one asks for the press.
  let closeCycle = (): void => {};
  const cycleClosed = new Promise<void>((resolve) => {
    closeCycle = resolve;
  });
  let younger: Promise<void> | undefined;
  const older = client.transaction(async (tx) => {
    await tx.lock("press");
    await new Promise<void>((holdsDrill) => {
      younger = client.transaction(async (other) => {
        await other.lock(`drill ${MARKUP}`);
        holdsDrill();
        await cycleClosed;
        await other.lock("press");
      });
    });
    await tx.lock(`drill ${MARKUP}`);
  });
  await sees(page, "#locks", `drill ${MARKUP}`);
  await sees(page, "#waits .what", /^transaction \d+\ntransaction \d+$/);
  closeCycle();
  await older;
  await younger;
  await sees(page, "#timeline", /A deadlock was broken: transaction \d+ of \S+ gave way/);
  expect(await page.locator("#deadlock .node").count()).toBe(2);
  expect(await page.locator("#deadlock .victim").count()).toBe(1);

  await sees(page, '[data-host="h2"] [data-lan="a"]', "LAN a down");
  await sees(page, "#verdict", /^Serving, but h2 is down on LAN a$/);
  await sees(page, "#timeline", "LAN a carries nothing from h2");
  await eventually(async () => {
    await counter.add?.(1);
    expect(await page.locator("#objects").textContent()).toContain("h3 outvoted");
    for (const chart of ["#rate .line", "#latency .line"])
      expect(await page.locator(chart).first().getAttribute("d")).toMatch(/^M\d+ \d+/);
  });
  await sees(page, "#objects", `Counter/${MARKUP}`);
  expect(await page.locator("img, #planted").count()).toBe(0);

  await press(page, "h3", "Fail-stop");
  await sees(page, '[data-host="h3"] h3', "fail-stopped");
  await sees(page, "#notices", "Failure notices against h3 from h1 and h2");
  await sees(page, "#timeline", "h3 has a different cumulative checksum");
  await page.setViewportSize({ width: 360, height: 740 });
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(360);

  await cluster.kill("h1");
  await sees(page, "#notice:visible", /The kernel of h1 does not answer\..*Try the console of\s*h2$/);
  cluster.start("h1");
  await page.locator("#notice").waitFor({ state: "hidden" });
  await sees(page, '[data-host="h1"] h3', /^h1up/);
  expect({ errors, origins: [...origins] }).toEqual({ errors: [], origins: [new URL(link).origin] });
});

test("demo --web serves a busy cluster to whoever has the token, and clears up after Ctrl-C", async () => {
  const demo = spawn(process.execPath, [MAIN, "demo", "--web"], { stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(demo, "exit");
  onTestFinished(async () => void (demo.kill("SIGINT") && (await exited)));
  let printed = "";
  demo.stdout.setEncoding("utf8").on("data", (text: string) => {
    printed += text;
  });
  await eventually(() => expect(printed).toContain("Ctrl-C"));
  const [, address = "", token = ""] = /(http:\S+)#token=(\w+)/.exec(printed) ?? [];
  const config = /IDPS_CONFIG=(\S+)/.exec(printed)?.[1] ?? "";
  expect(existsSync(config)).toBe(true);

  const { page } = await open(address);
  const logIn = async (text: string): Promise<void> => {
    await page.getByLabel("Token").fill(text);
    await page.keyboard.press("Enter");
  };
  await logIn("a guess");
  await sees(page, "#refused", "not this cluster's");
  await logIn(token);
  await sees(page, "#objects", "Account/alice");
  await sees(page, "#locks", "printer");

  demo.kill("SIGINT");
  expect(await exited).toEqual([0, null]);
  expect(existsSync(config)).toBe(false);
});
