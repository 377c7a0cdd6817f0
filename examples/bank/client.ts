// With a cluster running and bank.ts deployed to it:
//   IDPS_CONFIG=demo/cluster.toml npx tsx examples/bank/client.ts
import { connect } from "idps";
import { Account } from "./bank.js";

const cluster = await connect();
try {
  const alice = cluster.object(Account, "alice");
  const bob = cluster.object(Account, "bob");

  await alice.deposit(100);
  await alice.pay("bob", 30);
  console.log(`alice has ${await alice.balance()}, and bob has ${await bob.balance()}.`);
} finally {
  await cluster.close();
}
