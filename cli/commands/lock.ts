// Runs another program under a lock.
import { isDeepStrictEqual } from "node:util";
import { Option } from "commander";
import { badInput } from "../../core/errors.js";
import { MAX_LEASE_MS, MIN_LEASE_MS } from "../../core/limits.js";
import { type CliCommand, secondsOption, wholeNumber } from "../common/command.js";
import type { LockFlags } from "../lock/run.js";

export function register(program: CliCommand): void {
  program
    .command("lock")
    .description("run a command while holding a lock, in the manner of flock(1)")
    .usage("[options] <name> -- <command...>")
    .argument("<name>")
    .argument("<command...>", "gets the fencing token in IDPS_LOCK_TOKEN, and is ended if the lock is lost")
    .option("-s, --shared", "take a shared lock")
    .addOption(new Option("-n, --nonblock", "fail rather than wait for another holder").conflicts("timeout"))
    .addOption(secondsOption("-w, --timeout", "how long to wait for the lock (default: until interrupted)", 0))
    .addOption(
      secondsOption(
        "--lease",
        "how long the lock outlives this process (default: 5)",
        MIN_LEASE_MS / 1000,
        MAX_LEASE_MS / 1000,
      ),
    )
    .option("-E, --conflict-exit-code <code>", "the exit code if -n or -w gives up", wholeNumber, 1)
    .option("--host <name>", "the kernel to go through while it is well (default: the sequencer)")
    .examples("idps lock printer -- lp report.pdf", "idps lock -n backup -- ./backup.sh")
    .action(async (name: string, argv: string[], flags: LockFlags, command: CliCommand) => {
      if (flags.conflictExitCode > 255) throw badInput("An exit code is from 0 to 255.");
      if (!isDeepStrictEqual(process.argv.slice(-argv.length), argv) && !process.argv.includes("--")) {
        throw badInput(
          `Put -- before the command, so that its options are not taken for ours: idps lock NAME -- ${argv[0]} …`,
        );
      }
      const { runLocked } = await import("../lock/run.js");
      process.exitCode = await runLocked(command.configFile, name, argv, flags);
    });
}
