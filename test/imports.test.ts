import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { expect, it, onTestFinished } from "vitest";

const check = (...args: string[]) =>
  spawnSync(process.execPath, ["scripts/check-imports.mjs", ...args], { encoding: "utf8" });

it("reports every kind of upward or sideways import, circles and stray folders", () => {
  const root = mkdtempSync(join(tmpdir(), "idps-imports-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const files = {
    "client/a.ts": `import "../index.js";`,
    "client/b.ts": `import "../kernel/down.js"; import "../test/t.js";`,
    "console/c.ts": `import "../cli/main.js";`,
    "core/up.ts": `import { a } from "../lan/x.js";
      import type { B } from "../lan/x.js";
      export * from "../lan/x.js";
      export { c } from "../lan/x.js";
      const d = () => import("../lan/x.js");
      type E = import("../lan/x.js").E;
      // import "../lan/x.js";`,
    "kernel/down.ts": `import "../lan/x.js";`,
    "lan/x.ts": `import "./y.js";`,
    "lan/y.ts": `import type { X } from "./x.js";`,
    "misc/z.ts": "",
  };
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
  const { status, stderr } = check(root);
  expect(status).toBe(1);
  expect(stderr.trimEnd().split("\n")).toEqual([
    "client/a.ts:1 imports upwards, from index.ts",
    "client/b.ts:1 imports sideways, from kernel/down.ts",
    "client/b.ts:1 imports from test/t.ts, which is in no layer",
    "console/c.ts:1 imports upwards, from cli/main.ts",
    ...[1, 2, 3, 4, 5, 6].map((line) => `core/up.ts:${line} imports upwards, from lan/x.ts`),
    expect.stringContaining("misc/z.ts is in no layer"),
    "import circle: lan/x.ts -> lan/y.ts -> lan/x.ts",
  ]);
});
