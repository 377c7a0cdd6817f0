// Runs a local cluster that redeploys a file at each save.
import { type CliCommand, wholeNumber } from "../common/command.js";

export function register(program: CliCommand): void {
  program
    .command("dev")
    .description("run a throwaway local cluster, and deploy a file to it whenever that is saved")
    .argument("<file>", "TypeScript or JavaScript that exports classes extending ReplicatedObject")
    .option("--hosts <count>", "how many kernels to run", wholeNumber, 3)
    .option("--port <port>", "the first of 100 ports to use (default: any that are free)", wholeNumber)
    .examples("idps dev examples/bank/bank.ts")
    .action(async (file: string, flags: { hosts: number; port?: number }) => {
      await (await import("../local/dev.js")).runDev(file, flags);
    });
}
