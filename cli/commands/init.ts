// Writes a new cluster's file and keys, and says what to do next.
import { basename, dirname, relative, resolve } from "node:path";
import { Option } from "commander";
import { type ClusterConfig, LAN_NAMES } from "../../core/cluster.js";
import { DEFAULT_PORT, isLocal, type LoadedConfig, MAX_LOCAL_HOSTS } from "../../core/config/index.js";
import { badInput } from "../../core/errors.js";
import { printable, shellWord } from "../../core/text.js";
import { separationWarnings } from "../../lan/sockets/interfaces.js";
import { type CliCommand, repeated, wholeNumber } from "../common/command.js";
import { type InitOptions, initCluster } from "../common/new-cluster.js";
import { print } from "../common/output.js";

interface Flags extends Omit<InitOptions, "dir" | "fileName" | "hosts" | "observers"> {
  readonly dir?: string;
  readonly host?: string[];
  readonly observer?: string[];
}

export function register(program: CliCommand): void {
  const choice = (flags: string, help: string, ...choices: string[]) => new Option(flags, help).choices(choices);
  program
    .command("init")
    .description("write a new cluster's cluster.toml and keys")
    .option("--dir <folder>", "where to write them (default: the current folder)")
    .option("--local <count>", `hosts h1, h2, … on this machine, up to ${MAX_LOCAL_HOSTS}`, wholeNumber)
    .option("--host <name=ip1,ip2>", "a real host, with its address on each LAN; repeat for each", repeated)
    .option("--observer <name>", "one of those hosts that runs objects but does not vote; repeatable", repeated)
    .option("--port <port>", `the first of the cluster's ports (default: ${DEFAULT_PORT})`, wholeNumber)
    .addOption(choice("--mode <mode>", "default: broadcast; unicast with --local", "broadcast", "multicast", "unicast"))
    .addOption(choice("--durability <kind>", "default: disk", "disk", "memory"))
    .addOption(choice("--timing <preset>", "default: fast; relaxed suits busy machines", "fast", "relaxed"))
    .option("--mtu <bytes>", "the largest IP packet on the LANs (default: 1500; 65535 with --local)", wholeNumber)
    .examples(
      "idps init --dir demo --local 3",
      "idps init --dir plant --host a=10.0.1.1,10.0.2.1 --host b=10.0.1.2,10.0.2.2 --host c=10.0.1.3,10.0.2.3",
    )
    .action(({ dir, host, observer, ...settings }: Flags, command: CliCommand) => {
      const where = destination(dir, command.configFile);
      const loaded = initCluster({ ...settings, ...where, hosts: host, observers: observer });
      for (const warning of warnings(loaded.config)) process.stderr.write(`warning: ${warning}\n`);
      print(nextSteps(loaded).join("\n"));
    });
}

function destination(dir: string | undefined, file: string | undefined): Pick<InitOptions, "dir" | "fileName"> {
  if (file === undefined) return { dir: dir ?? "." };
  if (dir !== undefined && resolve(dir) !== resolve(dirname(file))) {
    throw badInput("--dir and --config name different folders. Give only one of them.");
  }
  return { dir: dirname(file), fileName: basename(file) };
}

function* warnings(config: ClusterConfig): Generator<string> {
  const voters = config.hosts.filter((host) => host.role === "voter").length;
  if (config.lans.length === 1) {
    yield "with one LAN, a failed switch stops the cluster. For two, give each host two addresses: NAME=IP1,IP2.";
  }
  for (const { problem, mend } of config.hosts.flatMap((host) => separationWarnings(host))) yield `${problem} ${mend}`;
  if (voters < 3) yield "with fewer than 3 voters, the cluster stops when any one of them fails.";
  if (config.durability === "memory") yield `with durability "memory", acknowledged calls are lost if all hosts stop.`;
}

function nextSteps({ config, path, dir }: LoadedConfig): string[] {
  const shortest = (full: string) => (relative(".", full).startsWith("..") ? full : relative(".", full) || ".");
  const file = printable(basename(path));
  const folder = shortest(dir) === "." ? "this folder" : printable(shortest(dir));
  const wrote = `Wrote ${file}, cluster.key and client.key in ${folder}.`;
  const start = (at: string) => config.hosts.map(({ name }) => `  idps kernel --config ${at} --host ${name}`);
  if (isLocal(config)) {
    const at = shellWord(shortest(path));
    return [wrote, "", "Start each kernel in a terminal of its own:", ...start(at), "", ...check(at)];
  }
  const at = shellWord(basename(path));
  return [
    wrote,
    "",
    "Copy all three files into one folder, such as /var/lib/idps, on each host:",
    ...config.hosts.map(({ name, addresses }) => `  ${name} (${addresses.map(({ ip }) => ip).join(", ")})`),
    "The keys must belong to the user who runs the kernel, with mode 600.",
    `A machine that only runs clients needs ${file} and client.key.`,
    "",
    "Open these ports on each host:",
    ...config.lans.map((lan, index) => {
      const own = [...new Set(config.hosts.map((host) => host.addresses[index]?.port))].join(", ");
      const group = config.mode === "multicast" ? ` to ${lan.group}` : "";
      const shared = config.mode === "unicast" ? "" : `; UDP ${lan.port} for ${config.mode}${group}`;
      return `  LAN ${LAN_NAMES[index]}: UDP and TCP ${own}${shared}`;
    }),
    "HTTP needs none: it stays on loopback unless [http] says otherwise. `idps console` gives its address.",
    "",
    "In that folder, start each host's kernel:",
    ...start(at),
    "or have systemd run it, as the user idps:",
    `  idps unit --config ${at} > /etc/systemd/system/idps.service && systemctl enable --now idps`,
    "",
    ...check(at),
    "and test the LANs, keys, clocks and disks:",
    `  idps doctor --config ${at}`,
  ];
}

const check = (at: string) => ["Then see that they have found each other:", `  idps status --config ${at}`];
