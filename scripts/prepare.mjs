// Installs and builds whatever is missing or stale, so that `npm start` and `npm test` work in a fresh clone.
import { spawnSync } from "node:child_process";
import { chmodSync, copyFileSync, existsSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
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
const within = (path) => (statSync(path).isDirectory() ? readdirSync(path, { recursive: true }) : []);
const { include } = JSON.parse(readFileSync("tsconfig.json", "utf8"));
const sources = ["tsconfig.json", ...include.flatMap((top) => [top, ...within(top).map((name) => join(top, name))])];
if (process.argv.includes("--force") || sources.some((path) => modifiedMs(path) > builtMs)) {
  rmSync("dist", { recursive: true, force: true });
  run("npm", ["exec", "--no", "--", "tsc", "--noEmitOnError"]);
  // The console's page runs in a browser, so it has other types than the rest.
  run("npm", ["exec", "--no", "--", "tsc", "--noEmitOnError", "-p", page]);
  for (const name of readdirSync(page).filter((file) => /\.(html|css|svg)$/.test(file))) {
    copyFileSync(`${page}/${name}`, `dist/${page}/${name}`);
  }
  chmodSync(bin, 0o755);
}
