import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { type Command, InvalidArgumentError } from "commander";
import type { ClusterConfig, HostConfig } from "../../core/cluster.js";
import { httpAddresses } from "../../core/config/http.js";
import { dataDir, findHost, shellWord } from "../../core/config/index.js";
import { IdpsError } from "../../core/errors.js";
import { packageFile } from "../../core/package.js";
import { configOf, examples } from "../common.js";
import { unitText } from "../unit-text.js";

export function register(program: Command): void {
  program
    .command("unit")
    .description("print a systemd unit that runs this machine's kernel")
    .option("--host <name>", "which host of the cluster's file (default: the one with this machine's addresses)")
    .option("--user <name>", "the user who owns the keys and the data", userName, "idps")
    .addHelpText("after", examples("idps unit --config /var/lib/idps/cluster.toml > /etc/systemd/system/idps.service"))
    .action(async ({ host: name, user }: { host?: string; user: string }, command: Command) => {
      const loaded = configOf(command);
      const host = name === undefined ? await ownHost(loaded.config) : findHost(loaded.config, name);
      const data = dirname(dataDir(loaded, host.name));
      const http = loaded.config.http?.enabled === false ? [] : httpAddresses(loaded.config, host);
      const ports = [...host.addresses, ...http, ...loaded.config.lans].map(({ port }) => port);
      process.stdout.write(
        unitText({
          host: host.name,
          user,
          node: process.execPath,
          main: packageFile("dist/cli/main.js"),
          config: loaded.path,
          data,
          hasLowPort: Math.min(...ports) < 1024,
        }),
      );
      if (existsSync(data)) return;
      process.stderr.write(
        `warning: the unit needs its data folder. Run: install -d -o ${user} -m 700 ${shellWord(data)}\n`,
      );
    });
}

function userName(text: string): string {
  if (/^[a-z_][\w.-]{0,30}$/i.test(text)) return text;
  throw new InvalidArgumentError('It must be letters, digits, "-", "_" and ".", starting with a letter.');
}

async function ownHost({ hosts }: ClusterConfig): Promise<HostConfig> {
  const { isHere } = await import("../../kernel/shell/doctor/machine.js");
  const [host, another] = hosts.filter(isHere);
  if (host && !another) return host;
  const which = host ? "several hosts have their addresses" : "no host has an address";
  throw new IdpsError("BAD_INPUT", `${which} on this machine. Name one with --host.`);
}
