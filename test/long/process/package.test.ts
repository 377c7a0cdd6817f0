import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { startDev } from "../../support/dev.js";
import { codeBlocks, shell, writeFilesOf } from "../../support/docs.js";

// The package as users get it, from the registry's dependencies and nothing else of this checkout.

const root = mkdtempSync(join(tmpdir(), "idps package "));
const folder = (name: string) => mkdirSync(join(root, name), { recursive: true }) as string;
const QUIET = { npm_config_audit: "false", npm_config_fund: "false", npm_config_prefer_offline: "true" };

// The build is there already, and other tests are using it.
beforeAll(() => shell(`npm pack --ignore-scripts --pack-destination '${root}'`, "."), 120_000);
afterAll(() => rmSync(root, { recursive: true }));

it("follows the tutorial from the tarball, and runs the code of the reference", async () => {
  const dir = folder("tutorial");
  const [install, test, use, deploy] = codeBlocks("docs/guides/tutorial.md", /^sh$/);
  await shell(install, dir, QUIET);
  const files = ["tutorial", "timers-and-events", "testing"].flatMap((page) =>
    writeFilesOf(`docs/guides/${page}.md`, dir),
  );
  expect(files).toEqual(["oven.ts", "oven.test.ts", "tsconfig.json", "bake.ts", "shop.ts", "shop.test.ts"]);
  await shell("npx tsc --noEmit", dir);
  expect(await shell(test, dir)).toMatch(/Tests +2 passed \(2\)/);

  const dev = await startDev(join(dir, "node_modules/.bin/idps"), dir, "oven.ts");
  await dev.shows(/Deployed oven.ts: Oven/);
  const printed = await shell(use + deploy, dir, { IDPS_CONFIG: dev.config });
  expect(printed).toMatch(/^The left oven is done.\nnull\n\{"isOn":true,.*\nDeployed oven.ts/);
  await dev.shows(/\[Oven\/right\] baking for 25 minutes/);
  expect(readFileSync(join(dir, "node_modules/idps/LICENSE"), "utf8")).toContain("MIT");
});

const OBJECT = `import { ReplicatedObject } from "idps";
export class Bell extends ReplicatedObject { state = 0; ring(times: number) { return (this.state += times); } }`;
const CONSUMER = `import { connect } from "idps";
import { majority } from "idps/coterie";
import { Bell } from "./bell.js";
const rung: number = await (await connect()).object(Bell, "door").ring(majority(["a"]).length);
// @ts-expect-error
await (await connect()).object(Bell, "door").ring(String(rung));`;

/** Runs one kernel, deploys the bell and rings it. */
const ring = (idps: string) => `${idps} init --dir . --local 1 --port $PORT >/dev/null 2>&1
${idps} kernel --host h1 2>kernel.log & trap "kill $!; wait" EXIT
${idps} deploy bell.ts --timeout 40 >/dev/null; ${idps} call Bell/door ring 2`;

async function withPort<T>(work: (env: object) => Promise<T>): Promise<T> {
  const { claimPortBlock } = await import("../../../cli/local/port-block.js");
  const ports = await claimPortBlock();
  return work({ PORT: String(ports.first) }).finally(() => ports.release());
}

it("installs from a git URL, and type-checks a consumer", async () => {
  const [repository, dir] = [folder("repository"), folder("from git")];
  // The tree as it stands, so that this also tests what is not committed yet.
  await shell(
    `git ls-files -zco --exclude-standard | tar --null --ignore-failed-read -cT - | tar -xC '${repository}'; cd '${repository}'
    git init -q; git add .; git -c user.name=test -c user.email=test@example.invalid commit -qm test`,
    ".",
  );
  await shell(
    `npm init -y; npm pkg set type=module; npm install 'git+file://${encodeURI(repository)}' @types/node@20`,
    dir,
    QUIET,
  );
  writeFileSync(join(dir, "bell.ts"), OBJECT);
  writeFileSync(join(dir, "consumer.ts"), CONSUMER);
  expect(existsSync(join(dir, "node_modules/typescript"))).toBe(false);
  await shell(
    `'${resolve("node_modules/.bin/tsc")}' --noEmit --strict --module nodenext --target es2022 --types node consumer.ts`,
    dir,
  );
  expect(await withPort((env) => shell(ring("node_modules/.bin/idps"), dir, env))).toBe("2\n");
});

it("works as a global command, in a folder with no node_modules", async () => {
  const [prefix, dir] = [folder("global"), folder("bare")];
  await shell(`npm install -g --prefix '${prefix}' ./idps-*.tgz`, root, QUIET);
  writeFileSync(join(dir, "bell.ts"), OBJECT);
  expect(await withPort((env) => shell(ring("idps"), dir, { ...env, PATH: `${prefix}/bin:${process.env.PATH}` }))).toBe(
    "2\n",
  );
});

it("loads no bundler, solver or console when the client is imported", async () => {
  const hooks =
    "data:text/javascript,import{writeSync}from'node:fs';export function load(url,context,next){writeSync(1,url+' ');return next(url,context)}";
  const script = `(await import('node:module')).register(process.argv[1]); await import('idps')`;
  const loaded = await shell(`node --input-type=module -e "${script}" "${hooks}"`, ".");
  expect(loaded).toContain("client/cluster.js");
  expect(loaded).not.toMatch(/esbuild|babel|highs|prom-client|pino|node-cron|commander|dist\/(console|cli|sim)\//);
});
