import { spawnSync } from "node:child_process";
import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, it } from "vitest";
import { scratchFolder } from "../support/cli.js";

const PROGRAM = `
import { connect, IdpsError, type Outcome, ReplicatedObject, type ServiceCall } from "idps";

class Account extends ReplicatedObject {
  state = { balance: 0 };
  deposit(amount: number) { return (this.state.balance += amount); }
  async owner() { return "alice"; }
  private audit() {}
}
class Lamp extends ReplicatedObject { toggle() { return true; } }
declare module "idps" { interface ObjectTypes { Account: Account } }

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const same = <A,>() => <B,>(_value: B, _proof: Same<A, B>) => {};

await using cluster = await connect({ config: "cluster.toml", host: "h2", timeoutMs: 5 });
const alice = cluster.object(Account, "alice", { signal: AbortSignal.timeout(5) });
same<Promise<number>>()(alice.deposit(5), true);
same<Promise<string>>()(alice.owner(), true);
same<Promise<number>>()(cluster.object("Account", "alice").deposit(5), true);
same<Promise<boolean>>()(cluster.object<Lamp>("Lamp", "hall").toggle(), true);
same<Promise<unknown>>()(cluster.object("Other", "x").anything(1), true);
same<Outcome>()(new IdpsError("IO", "").outcome, true);
// @ts-expect-error
alice.deposit("5");
// @ts-expect-error
alice.audit();
// @ts-expect-error
alice.state;
// @ts-expect-error
cluster.object("Account", "alice").withdraw(5);
// @ts-expect-error
cluster.object(Date, "now");

interface Valve { open(call: ServiceCall, percent: number): string }
class Device { port = 1; open(_call: ServiceCall, percent: number) { return percent; } _reset(_hard: boolean) {} }
cluster.serve("valve", { open(call, percent: number) { return percent.toFixed(1) + call.eventId; } });
cluster.serve<Valve>("valve", { open: (call, percent) => percent.toFixed(1) + call.eventId });
cluster.serve("valve", new Device());
// @ts-expect-error
cluster.serve("valve", { open(percent: number) { return percent + 1; } });
// @ts-expect-error
cluster.serve("valve", new (class { open(_percent: number) {} })());
`;

it("types cluster.object by class, by name and by merged ObjectTypes, through the package's exports", () => {
  const dir = scratchFolder();
  mkdirSync(join(dir, "node_modules"));
  symlinkSync(resolve("."), join(dir, "node_modules/idps"), "junction");
  const node = { types: ["node"], typeRoots: [resolve("node_modules/@types")] };
  const compilerOptions = { strict: true, noEmit: true, target: "ES2022", module: "NodeNext", ...node };
  writeFileSync(join(dir, "tsconfig.json"), JSON.stringify({ compilerOptions, files: ["program.mts"] }));
  writeFileSync(join(dir, "program.mts"), PROGRAM);
  const tsc = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", dir], { encoding: "utf8" });
  expect([tsc.stdout, tsc.status]).toEqual(["", 0]);
});
