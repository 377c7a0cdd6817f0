// The scenario that runs examples/plant through faults and an upgrade, and checks what reached the valve.
import type { ServiceCall } from "../../../client/services/service.js";
import type { ScenarioContext } from "./context.js";

const READING_MS = 40;
/** Enough to show that the plant goes on. */
const COMMANDS_A_STEP = 8;

interface ControllerState {
  readonly commands: number;
  readonly batches: number;
  readonly mixed: Readonly<Record<string, number>>;
  readonly mostOpen?: number;
}

export async function plant(context: ScenarioContext): Promise<void> {
  const { client, cluster, transcript } = context;
  const commands: number[] = [];
  const goesOn = async (what: string): Promise<void> => {
    transcript.add("fault", what);
    const count = commands.length + COMMANDS_A_STEP;
    await context.until("commands at the valve", () => commands.length >= count);
  };
  await context.deploy("plant/plant.ts");
  const valve = await client.serve("valve", { set: (_: ServiceCall, command: number) => void commands.push(command) });
  const reports = await client.subscribe<ControllerState>("reports");
  await Promise.all([70, 100].map((capacity) => client.object("Mixer", `${capacity} litres`).install?.(capacity)));
  await client.object("Controller", "main").start?.("* * * * * *");
  await client.object("Sensor", "tank").start?.(READING_MS);
  transcript.add(
    "note",
    "A sensor publishes, a controller sets a valve through a service, and two mixers bid for batches.",
  );

  const { name } = await context.sequencer();
  await cluster.kill(name);
  await goesOn(`Killed the sequencer, ${name}.`);
  await context.restart(name);
  await context.faultAll({ kind: "cut-lan", lan: 0 });
  await goesOn(`Restarted ${name}, and cut LAN a.`);
  await cluster.fault(name, { kind: "wrong-result" });
  await goesOn(`Made every replica on ${name} give wrong answers too.`);
  await context.deploy("plant/plant-v2.ts");
  await goesOn("Upgraded the controller meanwhile, migrating its state.");
  await context.faultAll({ kind: "heal" });

  await client.object("Sensor", "tank").stop?.();
  const giveUp = setTimeout(() => void reports.close(), 20_000);
  let last: ControllerState | undefined;
  for await (const { value } of reports) {
    const mixed = Object.values(value.mixed).reduce((sum, count) => sum + count, 0);
    last = value.mostOpen && value.commands === commands.length && mixed === value.batches ? value : undefined;
    if (last) break;
  }
  clearTimeout(giveUp);
  await Promise.all([valve.close(), client.delete("Controller", "main")]);
  if (!last) throw new Error("No report showed every command made and every batch mixed.");
  if (commands.some((command, index) => command !== index + 1))
    throw new Error(`The valve got these commands: ${commands.join(" ")}.`);
  transcript.add(
    "seen",
    `The scheduled report has ${last.batches} batches, mixed by ${Object.keys(last.mixed).join(" and ")}.`,
  );
  await context.recovered(`The valve got commands 1 to ${commands.length}, each once and in order.`);
}
