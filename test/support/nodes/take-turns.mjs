// Preloaded, it makes a program start each of its kernels on the next of the Nodes in IDPS_TEST_NODES.
import { appendFileSync } from "node:fs";

const nodes = JSON.parse(process.env.IDPS_TEST_NODES);
let turn = 0;
Object.defineProperty(process, "execPath", {
  get() {
    const node = nodes[turn++ % nodes.length];
    appendFileSync(process.env.IDPS_TEST_TURNS, `${node}\n`);
    return node;
  },
});
