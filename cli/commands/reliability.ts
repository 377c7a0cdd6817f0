import { type Command, InvalidArgumentError } from "commander";
import { examples, wholeNumber } from "../common.js";

function probability(text: string): number {
  const [, digits, percent] = /^((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)(%?)$/i.exec(text) ?? [];
  const value = Number(digits) / (percent ? 100 : 1);
  if (value <= 1) return value;
  throw new InvalidArgumentError("It must be a number from 0 to 1, such as 0.001, 1e-3 or 0.1%.");
}

export function register(program: Command): void {
  program
    .command("reliability")
    .description("work out how likely it is that faulty hosts defeat fail-stop, or a vote")
    .option("--hosts <N>", "how many hosts (default: from the cluster's file, or 3 without one)", wholeNumber)
    .option("--notices <M>", "failure notices that stop a host (default: from the file, or a majority)", wholeNumber)
    .option("--replicas <number>", "an object's replicas (default: 3)", wholeNumber)
    .option("--valid-count <number>", "how many of them must agree (default: a majority)", wholeNumber)
    .option("--probability <P>", "that one host is faulty", probability, 0.001)
    .option("--json", "print the result as JSON")
    .addHelpText("after", examples("idps reliability --replicas 3", "idps reliability --hosts 100 --notices 49 --json"))
    .action(async (flags, command: Command) => (await import("../coterie/risks.js")).reliability(flags, command));
}
