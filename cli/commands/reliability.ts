// Works out the odds that faulty hosts defeat fail-stop or a vote.
import { existsSync } from "node:fs";
import { InvalidArgumentError } from "commander";
import { defaultFailureNotices } from "../../core/cluster.js";
import { noticesProblem } from "../../core/config/index.js";
import { CONFIG_FILE } from "../../core/config/load.js";
import { badInput } from "../../core/errors.js";
import { faultyAtLeast, type Risk } from "../../coterie/reliability.js";
import { type CliCommand, wholeNumber } from "../common/command.js";
import { print, say } from "../common/output.js";
import { counted } from "../coterie/figures.js";

function probability(text: string): number {
  const [, digits, percent] = /^((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)(%?)$/i.exec(text) ?? [];
  const value = Number(digits) / (percent ? 100 : 1);
  if (value <= 1) return value;
  throw new InvalidArgumentError("It must be a number from 0 to 1, such as 0.001, 1e-3 or 0.1%.");
}

export function register(program: CliCommand): void {
  program
    .command("reliability")
    .description("work out how likely it is that faulty hosts defeat fail-stop, or a vote")
    .option("--hosts <N>", "how many hosts (default: from the cluster's file, or 3 without one)", wholeNumber)
    .option("--notices <M>", "failure notices that stop a host (default: from the file, or a majority)", wholeNumber)
    .option("--replicas <number>", "an object's replicas (default: 3)", wholeNumber)
    .option("--valid-count <number>", "how many of them must agree (default: a majority)", wholeNumber)
    .option("--probability <P>", "that one host is faulty", probability, 0.001)
    .option("--json", "print the result as JSON")
    .examples("idps reliability --replicas 3", "idps reliability --hosts 100 --notices 49 --json")
    .action(reliability);
}

interface Flags {
  readonly hosts?: number;
  readonly notices?: number;
  readonly replicas?: number;
  readonly validCount?: number;
  readonly probability: number;
  readonly json?: boolean;
}

/** With --hosts the question is about some other cluster, so the file has no say. */
function sizesOf(flags: Flags, command: CliCommand) {
  if ([flags.hosts, flags.replicas, flags.validCount].includes(0)) {
    throw badInput("--hosts, --replicas and --valid-count must be at least 1.");
  }
  const hasFile = command.configFile !== undefined || process.env.IDPS_CONFIG || existsSync(CONFIG_FILE);
  const loaded = flags.hosts === undefined && hasFile ? command.config() : undefined;
  const wanted = flags.replicas ?? Math.max(3, flags.validCount ?? 0);
  const hosts = flags.hosts ?? loaded?.config.hosts.length ?? Math.max(3, wanted);
  const voters = loaded?.config.hosts.filter((host) => host.role === "voter").length ?? hosts;
  const replicas = flags.replicas ?? Math.min(wanted, hosts);
  const validCount = flags.validCount ?? Math.floor(replicas / 2) + 1;

  const problem = flags.notices === undefined ? undefined : noticesProblem(flags.notices, hosts);
  if (problem) throw badInput(problem.replace(/^failure_notices( =)?/, "--notices"));
  if (replicas > hosts) {
    throw badInput(`${replicas} replicas need as many hosts, not ${hosts}. Lower --replicas or raise --hosts.`);
  }
  if (validCount > replicas) {
    throw badInput(`a valid count of ${validCount} is more than ${counted(replicas, "replica")} can give. Lower it.`);
  }
  const notices = hosts < 3 ? null : (flags.notices ?? loaded?.config.failureNotices ?? defaultFailureNotices(voters));
  return { file: loaded?.path ?? null, hosts, notices, replicas, validCount };
}

/** From the logarithm, which outlasts the probability itself. */
function scientific({ probability, log10 }: Risk): string {
  if (log10 === Number.NEGATIVE_INFINITY || log10 > -3) return String(Number(probability.toPrecision(5)));
  const exponent = Math.floor(log10);
  const [digits, carry] = (10 ** (log10 - exponent)).toExponential(4).split("e").map(Number);
  return `${digits}e${exponent + (carry ?? 0)}`;
}

function reliability(flags: Flags, command: CliCommand) {
  const sizes = sizesOf(flags, command);
  const { file, hosts, notices, replicas, validCount } = sizes;
  const { probability } = flags;
  const failStop = notices === null ? null : faultyAtLeast(notices, hosts, probability);
  const tooFewAccusers = notices === null ? null : faultyAtLeast(hosts - notices + 1, hosts, probability);
  const voting = faultyAtLeast(validCount, replicas, probability);
  if (flags.json) return print(JSON.stringify({ ...sizes, probability, failStop, tooFewAccusers, voting }));
  const line = (risk: Risk, meaning: string): string => `  ${scientific(risk).padEnd(11)}  ${meaning}`;
  const source = file === null ? "" : ` in ${file}`;
  const lines = [`${counted(hosts, "host")}${source}, each faulty with probability ${probability}.`, ""];
  if (notices !== null && failStop && tooFewAccusers) {
    lines.push(
      `Fail-stop, on ${notices} failure notices`,
      line(failStop, `that ${notices} or more hosts are faulty, and can stop a healthy one`),
      line(failStop.bound, "is the bound of formula (1) on that"),
      line(tooFewAccusers, `that fewer than ${notices} are healthy, and cannot stop a faulty one`),
    );
  } else lines.push("Fail-stop needs at least 3 hosts: with fewer, nobody can tell which one is faulty.");
  lines.push(
    "",
    `Voting, with ${counted(replicas, "replica")} and a valid count of ${validCount}`,
    line(voting, `that ${validCount} or more replicas are faulty, and can pass a wrong result`),
    line(voting.bound, "is the bound of formula (2) on that"),
  );
  say(lines);
}
