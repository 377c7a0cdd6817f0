// Changes a running cluster's keys, step by step.
import { Option } from "commander";
import type { KeyOptions } from "../../client/admin/keys.js";
import { KEY_KINDS, type KeyKind, readKeys } from "../../core/config/keys.js";
import type { CliCommand } from "../common/command.js";
import { say } from "../common/output.js";

interface Flags {
  readonly only?: KeyKind;
  readonly timeout?: number;
  readonly force?: boolean;
}

const WAIT = "how long hosts and clients get to take up the last step (default: 10)";
const FORCE = "do not ask the hosts: those that lag, and their clients, may be cut off";
const steps = () => import("../../client/admin/keys.js");
const optionsOf = ({ only, timeout, force }: Flags): KeyOptions => ({
  kinds: only ? [only] : KEY_KINDS,
  timeoutMs: timeout,
  force,
});
const filesOf = ({ only }: Flags): string => (only ? `${only}.key` : "cluster.key and client.key");
const nextStep = (step: string, { only }: Flags): string => `  idps key ${step}${only ? ` --only ${only}` : ""}`;

export function register(program: CliCommand): void {
  const group = program
    .command("key")
    .description("change the keys of a running cluster, in three steps")
    .examples("idps key add", "idps key use", "idps key retire", "idps key check");
  const step = (name: string, description: string): CliCommand =>
    group
      .command(name)
      .description(description)
      .addOption(new Option("--only <key>", "one of the keys (default: both)").choices(KEY_KINDS))
      .examples(`idps key ${name}`, `idps key ${name} --only client`);

  step("add", "step 1: make a new key, which is accepted beside the one in use").action(add);
  step("use", "step 2: use the new key, and still accept the old one")
    .timeout(WAIT)
    .option("--force", FORCE)
    .action(use);
  step("retire", "step 3: refuse the old key").timeout(WAIT).option("--force", FORCE).action(retire);
  step("check", "say whether every host has this machine's keys").timeout(WAIT).action(check);
}

async function add(flags: Flags, command: CliCommand): Promise<void> {
  (await steps()).addKeys(command.config(), optionsOf(flags));
  say(`The next key is ready. Copy ${filesOf(flags)} to every host, then:`, nextStep("use", flags));
}

async function use(flags: Flags, command: CliCommand): Promise<void> {
  await (await steps()).useKeys(command.config(), optionsOf(flags));
  say(
    `The new key is now the one to use. Copy ${filesOf(flags)} to every other machine that has it, hosts and clients.`,
    'Give HTTP callers the new token that "idps token" prints. Then:',
    nextStep("retire", flags),
  );
}

async function retire(flags: Flags, command: CliCommand): Promise<void> {
  await (await steps()).retireKeys(command.config(), optionsOf(flags));
  say(
    `Retired the old key. Copy ${filesOf(flags)} to the same machines again: each refuses the old key from then on. Then:`,
    nextStep("check", flags),
  );
}

async function check(flags: Flags, command: CliCommand): Promise<void> {
  const [loaded, options] = [command.config(), optionsOf(flags)];
  const laggards = await (await steps()).awaitKeys(loaded, options);
  if (laggards.length > 0) {
    say(laggards);
    process.exitCode = 1;
    return;
  }
  for (const kind of options.kinds) {
    const { next, old } = readKeys(loaded, kind);
    const state = next ? "also accepts the next key" : old ? "still accepts the old key" : "accepts no other";
    say(`Every host runs on this ${kind}.key, and ${state}.`);
  }
}
