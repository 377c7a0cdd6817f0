// Transfers in opposite directions deadlock. The cluster sees that, rolls one back, and it runs again.
//   IDPS_CONFIG=demo/cluster.toml npx tsx examples/bank/transfers.ts
import { connect } from "idps";
import { Account } from "./bank.js";

await using cluster = await connect();

function transfer(from: string, to: string, amount: number) {
  return cluster.transaction(async (tx) => {
    await tx.object(Account, from).deposit(-amount);
    await tx.object(Account, to).deposit(amount);
    return `${from} paid ${to} ${amount}, at attempt ${tx.attempt}.`;
  });
}

for (const line of await Promise.all([transfer("alice", "bob", 30), transfer("bob", "alice", 10)])) console.log(line);
