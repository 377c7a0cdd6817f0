// Installs the Nodes that test/long/process/nodes.test.ts runs on, and prints where each is, as JSON.
// They take over 700 MB, so they are no dependency of the package.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const RELEASES = ["20", "22", "24", "latest"];

const dir = fileURLToPath(new URL("../node_modules/.cache/idps-nodes", import.meta.url));
const paths = RELEASES.map((release) => [release, join(dir, `node_modules/node-${release}/bin/node`)]);

if (!paths.every(([, path]) => existsSync(path))) {
  const aliases = RELEASES.map((release) => [`node-${release}`, `npm:node-linux-${process.arch}@${release}`]);
  mkdirSync(dir, { recursive: true });
  writeFileSync(
    join(dir, "package.json"),
    JSON.stringify({ private: true, dependencies: Object.fromEntries(aliases) }),
  );
  // Each of them calls its command "node".
  const flags = ["--no-bin-links", "--no-package-lock", "--no-audit", "--no-fund"];
  execFileSync("npm", ["install", "--prefix", dir, ...flags], { stdio: ["ignore", 2, 2] });
}
console.log(JSON.stringify(Object.fromEntries(paths)));
