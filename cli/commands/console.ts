import type { Command } from "commander";
import { findHost } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { configOf, examples } from "../common/options.js";
import { columns } from "../common/output.js";

export function register(program: Command): void {
  program
    .command("console")
    .description("print a link to each kernel's web console; the links hold a secret token")
    .option("--host <name>", "print only this host's link")
    .addHelpText("after", examples("idps console", 'xdg-open "$(idps console --host h1)"'))
    .action(async ({ host }: { host?: string }, command: Command) => {
      const loaded = configOf(command);
      const { config } = loaded;
      if (config.http?.enabled === false)
        throw new IdpsError("BAD_CONFIG", "this cluster serves no console. Take out enabled = false under [http].");
      const { consoleLink } = await import("../../console/token.js");
      const rows = config.hosts.map((each) => [each.name, consoleLink(loaded, each)]);
      const lines =
        host === undefined ? columns(["HOST", "CONSOLE"], rows) : [consoleLink(loaded, findHost(config, host))];
      process.stdout.write(`${lines.join("\n")}\n`);
    });
}
