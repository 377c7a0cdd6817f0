// Runs one host's kernel, with its HTTP port.
import { setFlagsFromString } from "node:v8";
import { IdpsError } from "../../core/errors.js";
import type { CliCommand } from "../common/command.js";
import { EXIT_FAIL_STOP, EXIT_STAY_AWAY, onParentGone, SUPERVISED_VARIABLE } from "../common/exit.js";

interface Flags {
  readonly host: string;
  readonly allowFaults?: boolean;
  readonly found?: boolean;
  readonly acceptLoss?: boolean;
}

export function register(program: CliCommand): void {
  program
    .command("kernel")
    .description("run one host's kernel until it is stopped")
    .requiredOption("--host <name>", "which host of the cluster's file this is")
    .option("--allow-faults", 'let "idps fault" and the console act on this kernel')
    .option("--found", "let an empty host found the cluster with a quorum of others, not only with every voter")
    .option("--accept-loss", "give up the damaged part of this host's log if no other host has it")
    .examples("idps kernel --host h1")
    .action(run);
}

async function run(flags: Flags, command: CliCommand): Promise<void> {
  const loaded = command.config();
  // Code that an earlier release deployed sees the process's zone, and replicas must agree on what day it is.
  process.env.TZ = "UTC";
  // A collection that waits for helper threads waits for a free core too, and heartbeats wait with it.
  setFlagsFromString("--no-parallel-scavenge");
  const stopping = new AbortController();
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => stopping.abort());
  onParentGone(() => stopping.abort());
  const [{ runKernel }, { createLog }, { listenForHttp }] = await Promise.all([
    import("../../kernel/shell/run.js"),
    import("../common/logger.js"),
    import("../../console/supervisor/listen.js"),
  ]);
  const logger = createLog({ host: flags.host });
  const { host: hostName, allowFaults = false, found = false, acceptLoss = false } = flags;
  let closeHttp = (): void => {};
  const stop = await runKernel({
    loaded,
    hostName,
    allowFaults,
    found,
    acceptLoss,
    logger,
    signal: stopping.signal,
    onListening: () => {
      closeHttp = listenForHttp({ loaded, hostName, allowFaults }, logger);
    },
  }).finally(() => closeHttp());
  // A copy that kept trying would take the real host's place at its next restart, with a stale disk.
  if (process.env[SUPERVISED_VARIABLE] && (stop.kind === "refused" || stop.kind === "removed"))
    process.exitCode = EXIT_STAY_AWAY;
  else if (stop.kind === "refused") throw new IdpsError("REFUSED", stop.message);
  if (stop.kind === "fail-stop") process.exitCode = EXIT_FAIL_STOP;
  logger[stop.kind === "fail-stop" || stop.kind === "refused" ? "error" : "info"]({ stop: stop.kind }, stop.message);
}
