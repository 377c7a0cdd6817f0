// Installs and builds whatever is missing or stale, so that `npm start` and `npm test` work in a fresh clone.
import { spawnSync } from "node:child_process";
import { chmodSync, copyFileSync, existsSync, readdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const modifiedMs = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);

function run(command, args) {
  // Standard output belongs to the command that follows.
  const { status } = spawnSync(command, args, { stdio: ["ignore", 2, 2], shell: process.platform === "win32" });
  if (status !== 0) process.exit(status ?? 1);
}

// npm runs this itself once it has installed, as when it makes a package from a git URL.
if (
  !process.argv.includes("--installed") &&
  modifiedMs("node_modules/.package-lock.json") < modifiedMs("package-lock.json")
) {
  run("npm", ["ci", "--include=dev", "--no-audit", "--no-fund"]);
}

const bin = "dist/cli/main.js";
const page = "console/page";
const builtMs = Math.min(modifiedMs(bin), modifiedMs(`dist/${page}/main.js`));
const sources = ["tsconfig.json", ...readdirSync("src", { recursive: true }).map((name) => join("src", name))];
if (process.argv.includes("--force") || sources.some((path) => modifiedMs(path) > builtMs)) {
  rmSync("dist", { recursive: true, force: true });
  run("npm", ["exec", "--no", "--", "tsc", "--noEmitOnError"]);
  // The console's page runs in a browser, so it has other types than the rest.
  run("npm", ["exec", "--no", "--", "tsc", "--noEmitOnError", "-p", `src/${page}`]);
  for (const name of readdirSync(`src/${page}`).filter((file) => /\.(html|css|svg)$/.test(file))) {
    copyFileSync(`src/${page}/${name}`, `dist/${page}/${name}`);
  }
  chmodSync(bin, 0o755);
}
