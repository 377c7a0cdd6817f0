// Tests all hosts and LANs, and says what to mend.
import { setTimeout as sleep } from "node:timers/promises";
import { Option } from "commander";
import type { LoadedConfig } from "../../core/config/index.js";
import { type CliCommand, secondsOption } from "../common/command.js";

const ANSWER_MS = 3000;
const RETRY_MS = 500;
/** A stand-in that is forgotten must not keep the kernel from its ports for good. */
const STAND_IN_MS = 600_000;

interface Flags {
  readonly json?: boolean;
  readonly timeout?: number;
  readonly wait?: number;
  readonly standIn?: string;
}

export function register(program: CliCommand): void {
  const standIn = new Option("--stand-in <host>", "answer the doctor for ten minutes in place of this host's kernel");
  program
    .command("doctor")
    .description("test the LANs, keys, files, clocks and disks of all hosts, and say how to mend them")
    .option("--json", "print the findings and every link's figures as JSON")
    .addOption(secondsOption("--wait", "examine again until there is no fault, for at most this long"))
    .timeout(`how long each host has to answer (default: ${ANSWER_MS / 1000})`)
    .addOption(standIn.conflicts(["json", "wait", "timeout"]))
    .examples("idps doctor", "idps doctor --wait 60 --json", "idps doctor --stand-in a")
    .action((flags: Flags, command: CliCommand) =>
      flags.standIn === undefined
        ? examineAndPrint(command.config(), flags)
        : standInFor(command.config(), flags.standIn),
    );
}

async function examineAndPrint(loaded: LoadedConfig, { json, timeout = ANSWER_MS, wait = 0 }: Flags): Promise<void> {
  const { examine } = await import("../doctor/examine.js");
  const { diagnose, diagnosisText } = await import("../doctor/diagnosis.js");
  const untilMs = performance.now() + wait;
  let diagnosis = diagnose(await examine(loaded, timeout));
  while (!diagnosis.ok && performance.now() < untilMs) {
    await sleep(RETRY_MS);
    diagnosis = diagnose(await examine(loaded, timeout));
  }
  process.stdout.write(json ? `${JSON.stringify(diagnosis)}\n` : diagnosisText(diagnosis));
  if (!diagnosis.ok) process.exitCode = 1;
}

async function standInFor(loaded: LoadedConfig, host: string): Promise<void> {
  const { standIn } = await import("../../kernel/shell/doctor/stand-in.js");
  const { createLog } = await import("../common/logger.js");
  const logger = createLog({ host });
  const stopping = new AbortController();
  for (const signal of ["SIGTERM", "SIGINT"]) process.on(signal, () => stopping.abort());
  const running = await standIn(loaded, host, logger);
  logger.info({}, `standing in for ${host}. Run "idps doctor" now, and end this with Ctrl-C before the kernel starts`);
  await sleep(STAND_IN_MS, undefined, { signal: stopping.signal }).catch(() => {});
  await running.close();
}
