// Loaded before a kernel: adds to its wall clock the milliseconds in the file clock-HOST, beside the cluster's file.
import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";

const after = (flag) => process.argv[process.argv.indexOf(flag) + 1] ?? "";
const file = join(dirname(after("--config")), `clock-${after("--host")}`);
const { now } = Date;
let offsetMs = 0;
const read = () => {
  if (existsSync(file)) offsetMs = Number(readFileSync(file, "utf8") || offsetMs);
};
read();
setInterval(read, 50).unref();
Date.now = () => now() + offsetMs;
