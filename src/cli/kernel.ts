import type { Command } from "commander";
import { IdpsError } from "../core/errors.js";
import { configOf, examples } from "./common.js";
import { onParentGone } from "./tether.js";

const EXIT_FAIL_STOP = 70;

export function register(program: Command): void {
  program
    .command("kernel")
    .description("run one host's kernel until it is stopped")
    .requiredOption("--host <name>", "which host of the cluster's file this is")
    .option("--allow-faults", 'let "idps fault" act on this kernel')
    .addHelpText("after", examples("idps kernel --host h1"))
    .action(async (options: { host: string; allowFaults?: boolean }, command: Command) => {
      const loaded = configOf(command);
      // Objects must not see a host's own time zone, or replicas would disagree on what day it is.
      process.env.TZ = "UTC";
      const stopping = new AbortController();
      for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => stopping.abort());
      onParentGone(() => stopping.abort());
      const [{ runKernel }, { createLog }] = await Promise.all([
        import("../kernel/node/run.js"),
        import("./logger.js"),
      ]);
      const logger = createLog({ host: options.host });
      const allowFaults = options.allowFaults === true;
      const stop = await runKernel({ loaded, hostName: options.host, allowFaults, logger, signal: stopping.signal });
      if (stop.kind === "refused") throw new IdpsError("REFUSED", stop.message);
      if (stop.kind === "fail-stop") process.exitCode = EXIT_FAIL_STOP;
      logger[stop.kind === "fail-stop" ? "error" : "info"]({ stop: stop.kind }, stop.message);
    });
}
