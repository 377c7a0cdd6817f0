import type { Command } from "commander";
import { examples, wholeNumber } from "../common/options.js";

export function register(program: Command): void {
  program
    .command("dev")
    .description("run a throwaway local cluster, and deploy a file to it whenever that is saved")
    .argument("<file>", "TypeScript or JavaScript that exports classes extending ReplicatedObject")
    .option("--hosts <count>", "how many kernels to run", wholeNumber, 3)
    .option("--port <port>", "the first of 100 ports to use (default: any that are free)", wholeNumber)
    .addHelpText("after", examples("idps dev examples/bank/bank.ts"))
    .action(async (file: string, flags: { hosts: number; port?: number }) => {
      const { runDev } = await import("../local/dev.js");
      await runDev(file, flags);
    });
}
