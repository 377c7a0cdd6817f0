import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { afterEach, expect, it, vi } from "vitest";
import { createLog, readableLine } from "../../cli/common/logger.js";

const LOGGER = new URL("../../dist/cli/common/logger.js", import.meta.url).href;
const script = (body: string) => [
  "--input-type=module",
  "--eval",
  `import { createLog } from "${LOGGER}"; const log = createLog({ host: "h1" }); ${body}; process.exit(70);`,
];
afterEach(() => vi.unstubAllEnvs());

it("writes JSON lines at the chosen level, which survive process.exit", () => {
  vi.stubEnv("IDPS_LOG", "warn");
  const body = `log.info({}, "hidden"); log.error({ token: 5n, error: new Error("why") }, "last words")`;
  const { stdout, stderr } = spawnSync(process.execPath, script(body), { encoding: "utf8" });
  expect(stdout).toBe("");
  const line = { level: "error", host: "h1", token: 5, error: { message: "why" }, msg: "last words" };
  expect(JSON.parse(stderr)).toMatchObject(line);
});

it.each(["closed", "never read"])("carries on when standard error is %s", async (state) => {
  vi.stubEnv("IDPS_LOG", "info");
  const child = spawn(process.execPath, script(`for (let i = 0; i < 5000; i++) log.info({}, "x".repeat(500))`), {
    timeout: 10_000,
  });
  if (state === "closed") child.stderr.destroy();
  expect(await once(child, "exit")).toEqual([70, null]);
});

it("gives a terminal one short, escaped line", () => {
  const json = JSON.stringify({
    level: "warn",
    time: "2030-01-01T00:00:00.025Z",
    host: "h1",
    why: "a b",
    msg: "x\x1b\n",
  });
  expect(readableLine(json, false)).toMatch(/^\d\d:\d\d:00\.025 warn {2}x\\u001b\\n host=h1 why="a b"\n$/);
  expect(readableLine(json, true)).toContain("\x1b[33mwarn");
});

it("refuses an unknown level", () => {
  vi.stubEnv("IDPS_LOG", "loud");
  expect(() => createLog()).toThrow("debug, info, warn, error, silent");
});
