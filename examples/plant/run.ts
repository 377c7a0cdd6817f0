// idps dev examples/plant/plant.ts, and then with the IDPS_CONFIG that it prints:
//   npx tsx examples/plant/run.ts
// It serves the valve, and shows three reports. A second copy stands by, and takes over if the first is killed.
import { connect } from "idps";
import { Controller, Mixer, Sensor, type Valve } from "./plant.js";

await using cluster = await connect();

// A real valve would keep this itself, where a server that takes over can read it.
let lastEventId = "";
await cluster.serve("valve", {
  set({ eventId }, command, percent) {
    if (eventId !== lastEventId) console.log(`Command ${command}: the valve is ${percent}% open.`);
    lastEventId = eventId;
  },
} satisfies Valve);

const reports = await cluster.subscribe("reports");
await Promise.all([cluster.object(Mixer, "small").install(70), cluster.object(Mixer, "large").install(100)]);
await cluster.object(Controller, "main").start("* * * * * *");
await cluster.object(Sensor, "tank").start(200);

let shown = 0;
for await (const { value } of reports) {
  console.log("Report:", value);
  if (++shown === 3) break;
}
await cluster.object(Sensor, "tank").stop();
