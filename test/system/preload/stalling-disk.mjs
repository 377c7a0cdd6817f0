// Holds back a kernel's writes while a file named stall-HOST lies beside the cluster's file.
// A frozen file system would be the real thing, but would outlast a test that is killed.
import fs from "node:fs";
import { dirname, join } from "node:path";

const argument = (flag) => process.argv[process.argv.indexOf(flag) + 1];
const flag = join(dirname(argument("--config")), `stall-${argument("--host")}`);
const { write } = fs;
fs.write = (...args) => (fs.existsSync(flag) ? void setTimeout(fs.write, 50, ...args) : write(...args));
