import { randomInt } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { BankLoad } from "./bank-load.js";
import { Nemesis } from "./nemesis.js";
import { Site } from "./site.js";

function wholeNumber(variable: string, fallback: number): number {
  const text = process.env[variable];
  if (!text) return fallback;
  if (!/^\d{1,9}$/.test(text)) throw new Error(`${variable} must be a whole number, not "${text}".`);
  return Number(text);
}

const seconds = wholeNumber("IDPS_SOAK_SECONDS", 30);
const seed = wholeNumber("IDPS_SOAK_SEED", randomInt(1e9));

test(`soak: ${seconds} s of kills, freezes and cuts on five hosts, with IDPS_SOAK_SEED=${seed}`, {
  timeout: (seconds + 300) * 1000,
}, async () => {
  const site = await Site.start({ hosts: 5 });
  const clients = [await site.connect(), await site.connect({ host: "h2" }), await site.connect({ host: "h4" })];
  const load = await site.load({ seed, chains: 3, thinkMs: 10, impatience: 0.2 }, clients);
  const bank = new BankLoad([...clients, ...clients], seed);
  onTestFinished(() => bank.stop());
  const nemesis = new Nemesis(site, seed);
  const before = load.acknowledged;
  await nemesis.run(seconds * 1000);
  const underFaults = load.acknowledged - before;

  await site.kernels.waitUntilUp(site.names);
  await bank.check();
  await site.verify(load);
  const faults = [...nemesis.made].map(([kind, count]) => `${kind} ${count}`).join(", ");
  console.log(
    `${load.acknowledged} calls acknowledged (${underFaults} under faults) and ${load.errors.length} failed, ` +
      `in ${(await site.roles()).term} terms. Faults: ${faults}. Locks: ${JSON.stringify(bank.counts)}.`,
  );
  for (const [what, count] of Object.entries(bank.counts)) expect(count, what).toBeGreaterThan(0);
  expect(underFaults).toBeGreaterThan(0);
  for (const [kind, count] of nemesis.made) expect(count, kind).toBeGreaterThan(0);
});
