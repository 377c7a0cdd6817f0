import type { Command } from "commander";
import { configOf, examples } from "../common/options.js";

export function register(program: Command): void {
  program
    .command("token")
    .description("print the token for the kernels' HTTP routes")
    .option("--cluster", "print the one from the cluster key, which may also inject faults")
    .addHelpText(
      "after",
      examples(
        "idps token",
        `curl -H "Authorization: Bearer $(idps token)" -d '[5]' 127.0.0.1:7404/v1/objects/Account/alice/deposit`,
      ),
    )
    .action(async ({ cluster }: { cluster?: boolean }, command: Command) => {
      const { tokenOf } = await import("../../console/token.js");
      process.stdout.write(`${tokenOf(configOf(command), cluster ? "cluster" : "client")}\n`);
    });
}
