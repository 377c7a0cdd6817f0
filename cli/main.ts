#!/usr/bin/env node
import { Command, CommanderError } from "commander";
import { IdpsError, messageOf, ObjectError } from "../core/errors.js";
import { RELEASE } from "../core/package.js";
import { printable } from "../core/text.js";
import * as backup from "./commands/backup.js";
import * as call from "./commands/call.js";
import * as webConsole from "./commands/console.js";
import * as coterie from "./commands/coterie.js";
import * as demo from "./commands/demo.js";
import * as deploy from "./commands/deploy.js";
import * as dev from "./commands/dev.js";
import * as doctor from "./commands/doctor.js";
import * as fault from "./commands/fault.js";
import * as host from "./commands/host.js";
import * as init from "./commands/init.js";
import * as kernel from "./commands/kernel.js";
import * as key from "./commands/key.js";
import * as lock from "./commands/lock.js";
import * as locks from "./commands/locks.js";
import * as objects from "./commands/objects.js";
import * as reliability from "./commands/reliability.js";
import * as resetTime from "./commands/reset-time.js";
import * as restore from "./commands/restore.js";
import * as sim from "./commands/sim.js";
import * as status from "./commands/status.js";
import * as token from "./commands/token.js";
import * as unit from "./commands/unit.js";
import { examples } from "./common/options.js";

const COMMANDS: readonly { register(program: Command): void }[] = [
  init,
  kernel,
  unit,
  doctor,
  deploy,
  dev,
  call,
  objects,
  lock,
  locks,
  status,
  webConsole,
  token,
  fault,
  host,
  key,
  backup,
  restore,
  resetTime,
  coterie,
  reliability,
  sim,
  demo,
];

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;

const printableLines = (text: string) => text.split("\n").map(printable).join("\n");

function buildProgram(): Command {
  // Commands inherit these settings when they are made, so the settings come first.
  const program = new Command("idps")
    .description("Run TypeScript objects on several hosts at once, so that a failure costs no call.")
    .version(RELEASE)
    .option("--config <file>", "the cluster's file (default: $IDPS_CONFIG, then cluster.toml)")
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(printableLines(text.replace(/^error:/, "idps:"))) })
    .addHelpText("after", examples("idps init --dir demo --local 3"))
    .exitOverride();
  for (const command of COMMANDS) command.register(program);
  return program;
}

/** Tells the user what went wrong, and gives the exit code. */
function report(error: unknown): number {
  // Commander has already printed its message, or the help.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : EXIT_USAGE;
  const message = error instanceof ObjectError ? `${error.name}: ${error.message}` : messageOf(error);
  const stack = error instanceof Error && process.env.IDPS_LOG === "debug" ? `\n${error.stack}` : "";
  process.stderr.write(`idps: ${printableLines(message + stack)}\n`);
  const hadNoEffect = error instanceof IdpsError && error.outcome === "not-run";
  return hadNoEffect && /^(BAD_|UNKNOWN_|TOO_LARGE$)/.test(error.code) ? EXIT_USAGE : EXIT_FAILED;
}

// A reader that has seen enough, as in `idps status | head -1`, is no failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") process.exitCode = report(error);
  process.exit();
});
// With standard error gone there is nowhere left to complain, and no reason to stop.
process.stderr.on("error", () => {});
process.on("uncaughtException", (error) => process.exit(report(error)));

try {
  await buildProgram().parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
