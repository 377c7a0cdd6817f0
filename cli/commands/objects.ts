import type { Command } from "commander";
import type { Cluster } from "../../client/cluster.js";
import { resultJson } from "../../console/call-json.js";
import { IdpsError } from "../../core/errors.js";
import { printable } from "../../core/text.js";
import { configOption, examples, splitObjectName, timeoutOption } from "../common/options.js";

async function withCluster<T>(command: Command, work: (cluster: Cluster) => Promise<T>): Promise<T> {
  const { connect } = await import("../../client/cluster.js");
  await using cluster = await connect({
    config: configOption(command),
    timeoutMs: command.opts<{ timeout?: number }>().timeout,
  });
  return await work(cluster);
}

const wait = () => timeoutOption("how long to wait to connect, and then for the answer (default: 10)");

export function register(program: Command): void {
  const group = program
    .command("objects")
    .description("list, inspect and delete objects")
    .addHelpText("after", examples("idps objects", "idps objects inspect Account/alice"));
  group
    .command("list", { isDefault: true })
    .description("name every object, or those of one type")
    .argument("[Type]")
    .option("--json", "print them as a JSON list of { type, key }")
    .addOption(wait())
    .addHelpText("after", examples("idps objects list Account"))
    .action(async (type: string | undefined, { json }: { json?: boolean }, command: Command) => {
      const objects = await withCluster(command, (cluster) => cluster.list(type));
      const lines = json ? [JSON.stringify(objects)] : objects.map((one) => printable(`${one.type}/${one.key}`)).sort();
      process.stdout.write(lines.map((line) => `${line}\n`).join(""));
    });
  group
    .command("inspect")
    .description("print an object's state as JSON")
    .argument("<Type/key>")
    .addOption(wait())
    .addHelpText("after", examples("idps objects inspect Account/alice"))
    .action(async (object: string, _flags: unknown, command: Command) => {
      const name = splitObjectName(object);
      process.stdout.write(`${resultJson(await withCluster(command, (cluster) => cluster.inspect(...name)))}\n`);
    });
  group
    .command("delete")
    .description("delete an object's state, timers, subscriptions and capabilities")
    .argument("<Type/key>")
    .addOption(wait())
    .addHelpText("after", examples("idps objects delete Account/alice"))
    .action(async (object: string, _flags: unknown, command: Command) => {
      const name = splitObjectName(object);
      if (!(await withCluster(command, (cluster) => cluster.delete(...name))))
        throw new IdpsError("NOT_FOUND", `There is no object ${object}. List them with "idps objects".`);
      process.stdout.write(`Deleted ${printable(object)}.\n`);
    });
}
