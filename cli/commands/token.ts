// Prints the token for HTTP.
import type { CliCommand } from "../common/command.js";
import { say } from "../common/output.js";

export function register(program: CliCommand): void {
  program
    .command("token")
    .description("print the token for the kernels' HTTP routes")
    .option("--cluster", "print the one from the cluster key, which may also inject faults")
    .examples(
      "idps token",
      `curl -H "Authorization: Bearer $(idps token)" -d '[5]' 127.0.0.1:7404/v1/objects/Account/alice/deposit`,
    )
    .action(async ({ cluster }: { cluster?: boolean }, command: CliCommand) => {
      const { tokenOf } = await import("../../console/token.js");
      say(tokenOf(command.config(), cluster ? "cluster" : "client"));
    });
}
