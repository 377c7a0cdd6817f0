// Plans the quorums for a network, and applies them.
import { Option } from "commander";
import { badInput } from "../../core/errors.js";
import { type CliCommand, wholeNumber } from "../common/command.js";

type Action = "local" | "check" | "availability" | "reassign";

const PROCESSES = `JSON or TOML: { "processes": { "p1": ["r1", "r2"], … } }`;
const NETWORK = `JSON or TOML: { "hosts": { "a": 0.99, … }, "links": [["a", "b"], …], "coterie": [["a", "b"], …] }`;
const SAMPLE = "examples/quorums/two-rooms.toml";

function sampled(command: CliCommand): CliCommand {
  return command
    .option("--samples <number>", "how many states to draw for an estimate (default: up to 1000000)", wholeNumber)
    .option("--seed <number>", "draws other states for an estimate (default: 1)", wholeNumber);
}

export function register(program: CliCommand): void {
  const group = program
    .command("coterie")
    .description("plan the quorums that suit a network")
    .examples(`idps coterie availability ${SAMPLE}`, `idps coterie reassign ${SAMPLE}`);
  const add = (name: Action, description: string, ...uses: string[]): CliCommand =>
    group
      .command(name)
      .description(description)
      .argument("<file>", name === "local" ? PROCESSES : NETWORK)
      .option("--json", "print the result as JSON")
      .option("--svg <file>", "also draw the network and its quorums")
      .examples(...uses.map((use) => `idps coterie ${name} ${use}`))
      .action(async (file: string, flags) => (await import("../coterie/actions.js"))[name](file, flags));

  add("local", "list each process's local majority coterie", "examples/quorums/workshop.json");
  add("check", "say whether a network's coterie is valid, and whether another dominates it", SAMPLE);
  sampled(add("availability", "work out how often some quorum is up and connected", `${SAMPLE} --json`));
  const plans = [`${SAMPLE} --svg plan.svg --save plan.toml`, `${SAMPLE} --algorithm 2 --json`];
  sampled(add("reassign", "find a coterie that is up more often", ...plans))
    .addOption(
      new Option("--algorithm <name>", "Harada and Yamashita's Algorithm I or II, or the best coterie there is")
        .choices(["1", "2", "optimal"])
        .default("optimal"),
    )
    .timeout("how long the solver may look for the best (default: 60)")
    .option("--save <file>", "write the network with its new coterie, as TOML if the name ends in .toml, else as JSON");
  group
    .command("apply")
    .description("make a running cluster commit and elect by a network file's coterie")
    .argument("[file]", "as `reassign --save` writes it, with the cluster's names for the hosts")
    .option("--majority", "go back to majorities")
    .timeout("how long to wait for the change (default: 30)")
    .examples("idps coterie apply plan.toml", "idps coterie apply --majority")
    .action(async (file: string | undefined, flags: { majority?: boolean; timeout?: number }, command: CliCommand) => {
      if ((file === undefined) !== (flags.majority === true))
        throw badInput("Name a network file with a coterie, or give --majority.");
      await (await import("../coterie/actions.js")).apply(command.config(), file, flags.timeout);
    });
}
