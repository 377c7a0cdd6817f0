// Makes the calls in its argument, a JSON list of [method, ...arguments], on a Probe in the test kit.
import { simulate } from "idps/testing";

const sim = await simulate({ deploy: new URL("probe.ts", import.meta.url), hosts: 1, now: "2030-03-31T23:30Z" });
const results = [];
for (const [method, ...args] of JSON.parse(process.argv[2]))
  results.push(await sim.cluster.object("Probe", "p")[method](...args));
await sim.close();
console.log(JSON.stringify({ results, ownOffset: new Date(0).getTimezoneOffset() }));
