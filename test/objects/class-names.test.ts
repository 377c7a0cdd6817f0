import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { deployThrough } from "../../dist/client/admin/deploy.js";
import { Cluster } from "../../dist/client/cluster.js";
import { explained } from "../../dist/client/session/error-hints.js";
import { ReplicatedObject } from "../../dist/index.js";
import { CLASS_MARK } from "../../dist/objects/class-names.js";
import { bundleSource } from "../../dist/objects/deploy/bundle.js";
import { failureOf, failureResult } from "../../dist/objects/result.js";
import { Driver } from "../../dist/sim/testing/driver.js";
import { simulate } from "../../dist/sim/testing/index.js";
import { World } from "../../dist/sim/world/world.js";
import { scratchFolder } from "../support/cli.js";

const wallets = (className: string, exports: string): string => `
  import { ReplicatedObject } from "idps";
  const wallet = (currency) => class ${className} extends ReplicatedObject {
    state = { currency };
    currency() { return this.state.currency; }
  };
  ${exports}`;
const BOTH = 'export const EuroWallet = wallet("EUR"), YenWallet = wallet("JPY");';

/** All that a client can tell of a class is its name. */
const classNamed = (name: unknown) => Object.defineProperty(class extends ReplicatedObject {}, "name", { value: name });

async function deployed(...files: string[]): Promise<Cluster> {
  const sim = await simulate();
  onTestFinished(() => sim.close());
  const file = join(scratchFolder(), "wallets.ts");
  for (const text of files) {
    writeFileSync(file, text);
    await sim.deploy(file);
  }
  return sim.cluster;
}

/** Earlier releases stored each class's name as it was. */
async function storedEarlier(text: string, className: string): Promise<Cluster> {
  const world = new World({ seed: 1, voters: 3 });
  const driver = new Driver(world);
  onTestFinished(() => driver.stop());
  world.startAll();
  const connection = await driver.connect();
  const { source, types } = bundleSource(text, "wallets.ts");
  await deployThrough(connection, { source, types: types.map((type) => ({ ...type, className })) });
  return new Cluster(connection);
}

describe("a class that may be either of two types", () => {
  const [euro, yen] = ['export const EuroWallet = wallet("EUR");', 'export const YenWallet = wallet("JPY");'];
  it.each([
    ["with no name", "", () => deployed(wallets("", BOTH))],
    ["with one name", "Wallet", () => deployed(wallets("Wallet", BOTH))],
    ["with the name of one of the types", "EuroWallet", () => deployed(wallets("EuroWallet", BOTH))],
    ["renamed by esbuild", "_Wallet", () => deployed(wallets("Wallet", BOTH))],
    ["from two deploys", "Wallet", () => deployed(wallets("Wallet", euro), wallets("Wallet", yen))],
    ["stored by an earlier release", "", () => storedEarlier(wallets("", BOTH), "")],
  ])("is refused everywhere, %s", async (_, name, start) => {
    const cluster = await start();
    const type = classNamed(name);
    expect(await cluster.object("EuroWallet", "k").currency()).toBe("EUR");
    for (const use of [
      () => cluster.object(type, "k").currency(),
      () => cluster.transaction((tx) => tx.object(type, "k").currency()),
      () => cluster.inspect(type, "k"),
      () => cluster.list(type),
      () => cluster.delete(type, "k"),
    ]) {
      const message = expect.stringMatching(/any of the types EuroWallet, YenWallet\. Give the type's name/);
      await expect(use()).rejects.toMatchObject({ code: "UNKNOWN_TYPE", outcome: "not-run", message });
    }
    expect(await cluster.list("EuroWallet")).toEqual([{ type: "EuroWallet", key: "k" }]);
    expect(await cluster.object("YenWallet", "k").currency()).toBe("JPY");
  });
});

describe("a class that can be only one type", () => {
  const twice = 'export const Wallet = wallet("EUR"); export { Wallet as Purse };';
  const named = wallets("", 'export const A = wallet("EUR"), B = wallet("JPY");').replace(
    "state =",
    "static name = currency; state =",
  );
  it.each([
    ["with no name", "", "Only", () => deployed(wallets("", 'export const Only = wallet("EUR");'))],
    ["under another name", "Wallet", "Only", () => deployed(wallets("Wallet", 'export const Only = wallet("EUR");'))],
    ["named by its factory", "JPY", "B", () => deployed(named)],
    ["exported twice", "Wallet", "Wallet", () => deployed(wallets("Wallet", twice))],
    [
      "exported twice in an earlier release",
      "Wallet",
      "Wallet",
      () => storedEarlier(wallets("Wallet", twice), "Wallet"),
    ],
  ])("reaches it, %s", async (_, name, typeName, start) => {
    const cluster = await start();
    const type = classNamed(name);
    await cluster.object(type, "k").currency();
    expect(await cluster.list(type)).toEqual([{ type: typeName, key: "k" }]);
    expect(await cluster.delete(type, "k")).toBe(true);
    await expect(cluster.inspect(type, "other")).rejects.toThrow(`There is no object ${name}/other.`);
  });
});

it("lists every type's objects though a class has no name", async () => {
  const cluster = await deployed(wallets("", BOTH));
  for (const type of ["EuroWallet", "YenWallet"]) await cluster.object(type, "k").currency();
  expect(await cluster.list()).toHaveLength(2);
});

it("lets an object reach an exported class of a factory, and refuses one that only looks like it", async () => {
  const teller = `export class Teller extends ReplicatedObject {
    exported() { return this.ctx.object(YenWallet, "k").currency(); }
    call() { return this.ctx.object(wallet("USD"), "k").currency(); }
    send() { this.ctx.send(wallet("USD"), "k").currency(); }
  }`;
  const cluster = await deployed(wallets("", BOTH + teller));
  expect(await cluster.object("Teller", "t").exported()).toBe("JPY");
  for (const method of ["call", "send"])
    await expect(cluster.object("Teller", "t")[method]()).rejects.toThrow(/not exported.*EuroWallet/);
});

it("refuses an object's call by a class of other deploys that has a namesake", async () => {
  const teller = `export class Teller extends ReplicatedObject {
    call() { return this.ctx.object(wallet("JPY"), "k").currency(); }
  }`;
  const cluster = await deployed(wallets("Wallet", BOTH), wallets("Wallet", teller));
  await expect(cluster.object("Teller", "t").call()).rejects.toThrow("any of the types EuroWallet, YenWallet");
});

it("says so when the kernels are too old to look a class up", () => {
  const answer = failureResult("UNKNOWN_TYPE", "not-run", `No type ${JSON.stringify(`${CLASS_MARK}A`)} is deployed.`);
  expect(failureOf(explained(answer, ""))?.message).toMatch(/earlier release.*Upgrade the kernels first/);
});
