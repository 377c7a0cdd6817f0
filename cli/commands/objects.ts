// Lists, inspects and deletes objects.
import type { Cluster } from "../../client/cluster.js";
import { resultJson } from "../../console/call-json.js";
import { IdpsError } from "../../core/errors.js";
import { printable } from "../../core/text.js";
import { type CliCommand, splitObjectName } from "../common/command.js";
import { print, say } from "../common/output.js";

const WAIT = "how long to wait to connect, and then for the answer (default: 10)";

async function withCluster<T>(command: CliCommand, work: (cluster: Cluster) => Promise<T>): Promise<T> {
  const { connect } = await import("../../client/cluster.js");
  await using cluster = await connect({
    config: command.configFile,
    timeoutMs: command.opts<{ timeout?: number }>().timeout,
  });
  return await work(cluster);
}

export function register(program: CliCommand): void {
  const group = program
    .command("objects")
    .description("list, inspect and delete objects")
    .examples("idps objects", "idps objects inspect Account/alice");
  group
    .command("list", { isDefault: true })
    .description("name every object, or those of one type")
    .argument("[Type]")
    .option("--json", "print them as a JSON list of { type, key }")
    .timeout(WAIT)
    .examples("idps objects list Account")
    .action(async (type: string | undefined, { json }: { json?: boolean }, command: CliCommand) => {
      const objects = await withCluster(command, (cluster) => cluster.list(type));
      if (json) print(JSON.stringify(objects));
      else say(objects.map((one) => printable(`${one.type}/${one.key}`)).sort());
    });
  group
    .command("inspect")
    .description("print an object's state as JSON")
    .argument("<Type/key>")
    .timeout(WAIT)
    .examples("idps objects inspect Account/alice")
    .action(async (object: string, _flags: unknown, command: CliCommand) => {
      const name = splitObjectName(object);
      print(resultJson(await withCluster(command, (cluster) => cluster.inspect(...name))));
    });
  group
    .command("delete")
    .description("delete an object's state, timers, subscriptions and capabilities")
    .argument("<Type/key>")
    .timeout(WAIT)
    .examples("idps objects delete Account/alice")
    .action(async (object: string, _flags: unknown, command: CliCommand) => {
      const name = splitObjectName(object);
      if (!(await withCluster(command, (cluster) => cluster.delete(...name))))
        throw new IdpsError("NOT_FOUND", `There is no object ${object}. List them with "idps objects".`);
      say(`Deleted ${object}.`);
    });
}
