// A production cell. Stock records can be rolled back, so they are type 1. A pressed part cannot, so machines are type 2.
//   idps deploy examples/cell/stock.ts && npx tsx examples/cell/cell.ts
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "idps";
import { Stock } from "./stock.js";

await using cluster = await connect();

function make(part: string, material: string, machines: string[]) {
  return cluster.transaction(async (tx) => {
    await tx.claim(machines);
    await tx.object(Stock, material).add(-1);
    // Locks the record now: once a machine is held, no new type-1 lock may be taken.
    await tx.object(Stock, part).count();

    // From the first of these on, this function is never run again.
    for (const machine of machines) {
      const { token, signal } = await tx.lock(machine, { type: 2 });
      console.log(`${part}: ${machine} starts, with token ${token}.`);
      await sleep(50, undefined, { signal });
    }
    return tx.object(Stock, part).add(1);
  });
}

await Promise.all([cluster.object(Stock, "sheets").add(1), cluster.object(Stock, "rods").add(1)]);
// Each wants the machines in the other's order. One is kept from starting until that is safe.
const [brackets, hinges] = await Promise.all([
  make("brackets", "sheets", ["press", "drill"]),
  make("hinges", "rods", ["drill", "press"]),
]);
console.log(`In stock: ${brackets} brackets, ${hinges} hinges.`);
