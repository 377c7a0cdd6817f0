// With a cluster running and IDPS_CONFIG set, in a terminal for each member:
//   npx tsx examples/classroom/run.ts teacher
// Type a line to write it on the board: the first one waits for the floor. /erase wipes the board, and /done passes
// the floor on. Start another copy late, or kill the one that has the floor.
import { createInterface } from "node:readline";
import { connect, type Floor } from "idps";
import { joinBoard } from "./board.js";

await using cluster = await connect();
const { group } = await joinBoard(cluster, "classroom", process.argv[2] ?? `pupil ${process.pid}`, console.log);

let floor: Floor | undefined;
for await (const line of createInterface({ input: process.stdin, signal: group.signal })) {
  if (line === "/done") {
    await floor?.release();
    floor = undefined;
  } else {
    floor ??= await group.acquire({ timeoutMs: Infinity });
    await group.send(line === "/erase" ? { erase: true } : { write: line });
  }
}
group.signal.throwIfAborted();
