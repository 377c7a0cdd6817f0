import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it } from "vitest";
import { idps, output, refusal, scratchFolder } from "../../support/cli.js";
import { startDev } from "../../support/dev.js";

const lamp = (more: string) => `import { ReplicatedObject } from "idps";
import { check } from "./my lib/check.js";

export class Lamp extends ReplicatedObject {
  private unused = 0;
  state = { level: 0 };
  dim(level: number) {
    console.log("dimming to", level);
    this.state.level = check(level);
  }
  ${more}
}
`;
const CHECK = `export function check(level: number) {\n  if (level > 9) throw new RangeError("Too bright.");\n  return level;\n}\n`;

it("redeploys on save, points at the user's lines, and prints once; and objects can be listed and deleted", async () => {
  const dir = scratchFolder();
  const save = (file: string, text: string) => {
    writeFileSync(join(dir, "draft"), text);
    renameSync(join(dir, "draft"), join(dir, file));
  };
  save("lamp.ts", lamp("oops("));
  const { shows, screen, config, stop } = await startDev(resolve("dist/cli/main.js"), dir, "lamp.ts");
  const run = (line: string) => idps(dir, [...line.split(" "), "--config", config]);
  await shows(/Not deployed. lamp.ts:12:\d+: syntax error/);
  mkdirSync(join(dir, "my lib"));
  save("my lib/check.ts", CHECK);
  save("lamp.ts", lamp(""));
  await shows(/Deployed lamp.ts: Lamp\./);

  await Promise.all([output(run("call Lamp/hall dim 3")), refusal(run("call Lamp/desk dim 10"), 1, /Too bright/)]);
  await shows(/dimming to 3/);
  await shows(/Lamp\/desk.dim failed with RangeError: Too bright.\n +at my lib\/check.ts:2:\d+\n +at lamp.ts:9:\d+\n/);
  save("lamp.ts", lamp("static version = 2; static migrate(state) { return state.no.such; }"));
  await shows(/Not deployed. Migrating Lamp\/\w+ failed with TypeError/);
  await shows(/at lamp.ts:11:/);
  save("lamp.ts", lamp("static version = 2; static migrate({ level }) { return { level, watts: 9 }; }"));
  await shows(/(Deployed.*){2}/s);
  expect(screen.text.match(/desk.dim failed/g)).toHaveLength(1);
  expect(screen.text.match(/\[Lamp\/hall\] dimming to 3/g)).toHaveLength(1);

  const [state] = await Promise.all([
    output(run("objects inspect Lamp/hall")),
    output(run("objects delete Lamp/desk")),
  ]);
  expect(JSON.parse(state)).toEqual({ level: 3, watts: 9 });
  const [listed] = await Promise.all([
    output(run("objects")),
    refusal(run("objects delete Lamp/desk"), 1, /no object Lamp\/desk/),
  ]);
  expect([listed, await stop(), existsSync(config)]).toEqual(["Lamp/hall\n", 0, false]);
});
