// Ends a locked command if `idps lock` dies, even by SIGKILL: the system then closes this process's input.
import { text } from "node:stream/consumers";
import { ProcessTree } from "./process-tree.js";

const [pid = 0, graceMs = 0] = process.argv.slice(2).map(Number);
await text(process.stdin);
if (pid > 0) await new ProcessTree(pid).end(graceMs);
