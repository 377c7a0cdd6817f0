#!/usr/bin/env node
// The `idps` command: it registers the commands, runs one, and turns an error into a message and an exit code.

import { CommanderError } from "commander";
import { IdpsError, messageOf, ObjectError } from "../core/errors.js";
import { RELEASE } from "../core/package.js";
import { printable } from "../core/text.js";
import { CliCommand } from "./common/command.js";

/** The files of commands/, in the order of the help. Each exports `register`. */
const COMMANDS = [
  "init",
  "kernel",
  "unit",
  "doctor",
  "deploy",
  "dev",
  "call",
  "objects",
  "lock",
  "locks",
  "status",
  "console",
  "token",
  "fault",
  "host",
  "key",
  "backup",
  "restore",
  "reset-time",
  "coterie",
  "reliability",
  "sim",
  "demo",
];

const EXIT_FAILED = 1;
const EXIT_USAGE = 2;

const printableLines = (text: string) => text.split("\n").map(printable).join("\n");

async function buildProgram(): Promise<CliCommand> {
  // Commands inherit these settings when they are made, so the settings come first.
  const program = new CliCommand("idps")
    .description("Run TypeScript objects on several hosts at once, so that a failure costs no call.")
    .version(RELEASE)
    .option("--config <file>", "the cluster's file (default: $IDPS_CONFIG, then cluster.toml)")
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text, write) => write(printableLines(text.replace(/^error:/, "idps:"))) })
    .examples("idps init --dir demo --local 3")
    .exitOverride();
  for (const file of await Promise.all(COMMANDS.map((name) => import(`./commands/${name}.js`)))) file.register(program);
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
  await (await buildProgram()).parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
