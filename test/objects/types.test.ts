import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { inspect } from "node:util";
import { expect, it, onTestFinished, vi } from "vitest";
import { makeStub, ReplicatedObject } from "../../objects/api.js";

const PROGRAM = `
import { ReplicatedObject, type ObjectFinder } from "idps";

export class Account extends ReplicatedObject {
  static replicas = 3;
  static validCount = 2;
  state = { balance: 0 };
  arrow = (text: string) => text.length;
  deposit(amount: number) { return (this.state.balance += amount); }
  async pay(to: string, amount: number) {
    this.state.balance -= amount;
    await this.ctx.object(Account, to).deposit(amount);
  }
  forward(to: string) { return this.ctx.object(Account, to).deposit(1); }
  async relay(to: string) { return await this.ctx.object("Account", to).deposit(1); }
  private secret() {}
  _internal() {}
}
class Other extends ReplicatedObject { ping() { return "pong"; } }
declare module "idps" { interface ObjectTypes { Account: Account } }

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare const object: ObjectFinder;
const byClass = object(Account, "a");
const results = [
  byClass.deposit(1), byClass.forward("b"), byClass.relay("b"), byClass.arrow(""), object("Account", "a").deposit(1),
] as const;
const numbers: Same<(typeof results)[number], Promise<number>> = true;
const methods: Same<keyof typeof byClass, "arrow" | "deposit" | "pay" | "forward" | "relay"> = true;
const explicit: Promise<string> = object<Other>("Other", "a").ping();
const loose: Promise<unknown> = object("Unknown", "a").anything(1, "b");
// @ts-expect-error
byClass.deposit("1");
// @ts-expect-error
object("Account", "a").missing();
// @ts-expect-error
object(Account, 5);
`;

it("types stubs from the class, under plain strict", () => {
  const directory = mkdtempSync(path.join(tmpdir(), "idps-types-"));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  const paths = { idps: [path.resolve("dist/objects/api.d.ts")] };
  const compilerOptions = { strict: true, noEmit: true, target: "ES2022", module: "preserve", types: [], paths };
  writeFileSync(path.join(directory, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  writeFileSync(path.join(directory, "program.ts"), PROGRAM);
  const tsc = spawnSync(process.execPath, ["node_modules/typescript/bin/tsc", "-p", directory], { encoding: "utf8" });
  expect([tsc.stdout, tsc.status]).toEqual(["", 0]);
});

it("makes no call when a stub is awaited or printed", async () => {
  const invoke = vi.fn(async () => 7);
  const stub = await Promise.resolve(makeStub<{ add(a: number, b: number): Promise<number> }>(invoke));
  // Newer Nodes say that it is a proxy.
  const printed = expect.stringMatching(/^(ObjectStub {}|Proxy\(ObjectStub {}\))$/);
  expect([inspect(stub), `${stub}`, JSON.stringify(stub)]).toEqual([printed, "[object Object]", "{}"]);
  expect(await stub.add(3, 4)).toBe(7);
  expect(invoke.mock.calls).toEqual([["add", [3, 4]]]);
});

it("says that ctx needs a kernel", () => {
  class Account extends ReplicatedObject {}
  expect(() => new Account().ctx).toThrow("deploy Account");
});
