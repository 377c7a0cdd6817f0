// Prints the links to the web consoles.
import { findHost } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import type { CliCommand } from "../common/command.js";
import { columns, print, say } from "../common/output.js";

export function register(program: CliCommand): void {
  program
    .command("console")
    .description("print a link to each kernel's web console; the links hold a secret token")
    .option("--host <name>", "print only this host's link")
    .examples("idps console", 'xdg-open "$(idps console --host h1)"')
    .action(async ({ host }: { host?: string }, command: CliCommand) => {
      const loaded = command.config();
      const { config } = loaded;
      if (config.http?.enabled === false)
        throw new IdpsError("BAD_CONFIG", "this cluster serves no console. Take out enabled = false under [http].");
      const { consoleLink } = await import("../../console/token.js");
      const rows = config.hosts.map((each) => [each.name, consoleLink(loaded, each)]);
      if (host === undefined) say(columns(["HOST", "CONSOLE"], rows));
      else print(consoleLink(loaded, findHost(config, host)));
    });
}
