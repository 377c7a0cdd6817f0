import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { afterAll, describe, expect, it } from "vitest";
import { MAX_CODE_BYTES } from "../../core/limits.js";
import { CLASS_MARK } from "../../objects/class-names.js";
import { bundleFile, bundleSource } from "../../objects/deploy/bundle.js";
import { inspectBundle } from "../../objects/deploy/inspect.js";
import { Rig } from "./runner-rig.js";

const root = mkdtempSync(path.join(tmpdir(), "idps-bundle-"));
afterAll(() => rmSync(root, { recursive: true }));

const IMPORT = 'import { ReplicatedObject } from "idps";\n';
const withMembers = (members: string) => `${IMPORT}export class Thing extends ReplicatedObject { ${members} }`;
const badCode = (text: string) => ({ name: "IdpsError", code: "BAD_CODE", message: expect.stringContaining(text) });

/** Writes the files into a new directory, and gives the path of its main.ts. */
function project(files: Record<string, string | Buffer>): string {
  const directory = mkdtempSync(path.join(root, "with space "));
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(path.dirname(path.join(directory, name)), { recursive: true });
    writeFileSync(path.join(directory, name), contents);
  }
  return path.join(directory, "main.ts");
}

describe("a bundle", () => {
  it("holds relative and npm imports, and is the same wherever they lie", async () => {
    const files = {
      "main.ts": `import { Base } from "./lib/base.js"; import double from "double"; import data from "./data.json";
        export class Thing extends Base { run() { return double(this.helper() + data.n); } }`,
      "lib/base.ts": `${IMPORT}export class Base extends ReplicatedObject { protected helper() { return 1; } }`,
      "data.json": '\ufeff{ "n": 2 }',
      "node_modules/double/index.js": "module.exports = (n) => (process.env.NODE_ENV ? 2 * n : 0);",
      "tsconfig.json": '{ "extends": "./missing.json" }',
    };
    const { source, types } = await bundleFile(project(files));
    expect(types).toEqual([{ name: "Thing", className: "Thing", replicas: 0, validCount: 0 }]);
    expect(source.toString()).not.toContain(path.basename(root));
    expect((await bundleFile(project(files))).source).toEqual(source);
    const rig = new Rig(source);
    expect(rig.call("run")).toBe(6);
    expect(rig.failure("helper")).toMatchObject({ code: "UNKNOWN_METHOD" });
  });

  it("names types as they are exported", () => {
    const { source, types } = bundleSource(
      `${IMPORT}class Inner extends ReplicatedObject {
         static replicas = 5; static validCount = 2;
         poke() { this.ctx.object(Inner, "a").m(); this.ctx.object(Elsewhere, "a").m(); }
       }
       class Elsewhere extends ReplicatedObject { static self = Elsewhere; }
       class Map {}
       export { Inner as Thing, Map, ReplicatedObject };
       export default class Main extends ReplicatedObject {}`,
      "main.ts",
    );
    expect(types).toEqual([
      { name: "Thing", className: "Inner", replicas: 5, validCount: 2 },
      { name: "Main", className: "Main", replicas: 0, validCount: 0 },
    ]);
    expect(new Rig(source).start("poke")).toMatchObject([
      { target: "Thing/a.m" },
      { target: `${CLASS_MARK}Elsewhere/a.m` },
    ]);
  });

  it.each(["utf8", "utf16le"] as const)("is made from %s with a byte-order mark and CRLF", async (encoding) => {
    const text = `\ufeff${withMembers('private a() { return "😀é"; }\n b() { return this.a(); }')}`.replaceAll(
      "\n",
      "\r\n",
    );
    const { source } = await bundleFile(project({ "main.ts": Buffer.from(text, encoding) }));
    expect(new Rig(source).call("b")).toBe("😀é");
  });

  it("may have constants and functions in #fields", () => {
    const { source } = bundleSource(
      withMembers("#max = 5; #f = () => this.#max; m() { return this.#f(); }"),
      "main.ts",
    );
    expect(new Rig(source).call("m")).toBe(5);
  });

  it.each([
    [`${IMPORT}\nconst a = ;`, "main.ts:3:11: syntax error"],
    [
      `${withMembers("private a() {}")}\nimport fs from "node:fs"; fs.rmSync;`,
      'main.ts:3:16: "node:fs" is not available',
    ],
    ['import "net";', "I/O belongs in a service"],
    ['import { createHash } from "node:crypto";', "main.ts:1:10: createHash is not available"],
    ['import "./gone.js";', 'main.ts:1:8: cannot find "./gone.js"'],
    ["await 1; export {};", "await is not available outside a method"],
    ['throw new TypeError("oops");', "loading it threw TypeError: oops"],
    ["setInterval(() => {}, 5);", "I/O belongs in a service"],
    ["", "exports no class that extends ReplicatedObject"],
    [`${IMPORT}export default class extends ReplicatedObject {}`, "the default export has no name"],
    [withMembers("static replicas = 0;"), "Thing.replicas is 0"],
    [withMembers('static validCount = "2";'), 'Thing.validCount is "2"'],
    [withMembers("static replicas = 2; static validCount = 3;"), "validCount (3) is more than Thing.replicas (2)"],
    [withMembers("#count = 0; m() { this.#count++; }"), "#count cannot be saved"],
    [withMembers("#seen = new Set();"), "#seen cannot be saved"],
  ])("is refused with what to do (%#)", async (text, message) => {
    await expect(bundleFile(project({ "main.ts": text }))).rejects.toMatchObject(badCode(message));
    expect(() => bundleSource(text, "main.ts")).toThrow(expect.objectContaining(badCode(message)));
  });

  it("is refused if its file is missing, binary or too large, or an import is broken", async () => {
    await expect(bundleFile(path.join(root, "gone.ts"))).rejects.toMatchObject(badCode("no such file"));
    await expect(bundleFile(root)).rejects.toMatchObject(badCode("not a file"));
    await expect(bundleFile(project({ "main.ts": Buffer.of(0xc3, 0x28) }))).rejects.toMatchObject(badCode("UTF-8"));
    const large = project({ "main.ts": `export const a = "${"x".repeat(MAX_CODE_BYTES)}";` });
    await expect(bundleFile(large)).rejects.toMatchObject(badCode("limit of 4 MiB"));
    const broken = project({ "main.ts": 'import "./b.js";', "b.ts": "\nclass {" });
    await expect(bundleFile(broken)).rejects.toMatchObject(badCode("b.ts:2:7"));
  });

  it.each(["for (;;);", "(async () => { for (;;) await 0; })();"])("is refused if it never loads: %s", (text) => {
    expect(() => inspectBundle(Buffer.from(text), "main.ts", 50)).toThrow(
      expect.objectContaining(badCode("more than 50 ms")),
    );
  });
});
