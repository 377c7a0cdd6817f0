// Prints a systemd unit for this machine's kernel.
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { InvalidArgumentError } from "commander";
import type { ClusterConfig, HostConfig } from "../../core/cluster.js";
import { httpAddresses } from "../../core/config/http.js";
import { dataDir, findHost } from "../../core/config/index.js";
import { badInput } from "../../core/errors.js";
import { packageFile } from "../../core/package.js";
import { quote, shellWord } from "../../core/text.js";
import type { CliCommand } from "../common/command.js";
import { EXIT_STAY_AWAY, SUPERVISED_VARIABLE } from "../common/exit.js";

export function register(program: CliCommand): void {
  program
    .command("unit")
    .description("print a systemd unit that runs this machine's kernel")
    .option("--host <name>", "which host of the cluster's file (default: the one with this machine's addresses)")
    .option("--user <name>", "the user who owns the keys and the data", userName, "idps")
    .examples("idps unit --config /var/lib/idps/cluster.toml > /etc/systemd/system/idps.service")
    .action(async ({ host: name, user }: { host?: string; user: string }, command: CliCommand) => {
      const loaded = command.config();
      const host = name === undefined ? await ownHost(loaded.config) : findHost(loaded.config, name);
      const data = dirname(dataDir(loaded, host.name));
      const http = loaded.config.http?.enabled === false ? [] : httpAddresses(loaded.config, host);
      const ports = [...host.addresses, ...http, ...loaded.config.lans].map(({ port }) => port);
      const paths = { node: process.execPath, main: packageFile("dist/cli/main.js"), config: loaded.path, data };
      process.stdout.write(unitText({ ...paths, host: host.name, user, hasLowPort: Math.min(...ports) < 1024 }));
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
  throw badInput(`${which} on this machine. Name one with --host.`);
}

export interface Unit {
  readonly host: string;
  readonly user: string;
  /** Absolute paths. */
  readonly node: string;
  readonly main: string;
  readonly config: string;
  readonly data: string;
  readonly hasLowPort: boolean;
}

/** A path as one word of a unit file. */
function word(path: string): string {
  // systemd reads these one way in a command and another in a list of paths.
  if (/[\p{Cc}"\\$]/u.test(path)) {
    throw badInput(`a unit cannot name ${quote(path)}. Use a path with no ", \\, $ or control character.`);
  }
  const escaped = path.replaceAll("%", "%%");
  return /^[\w./-]+$/.test(path) ? path : `"${escaped}"`;
}

export function unitText({ host, user, node, main, config, data, hasLowPort }: Unit): string {
  const isUnder = (folders: RegExp) => [node, main, config].some((path) => folders.test(path));
  const capabilities = hasLowPort ? "CAP_NET_BIND_SERVICE" : "";
  return `[Unit]
Description=idps kernel of host ${host}
# Not network-online.target, which waits for every interface. The kernel waits for its first address by itself.
After=network.target
RequiresMountsFor=${word(data)}
# Nobody may be there to start it again, so systemd never gives up.
StartLimitIntervalSec=0

[Service]
Type=exec
User=${user}
ExecStart=${[node, main, "kernel", "--config", config, "--host", host].map(word).join(" ")}
SyslogIdentifier=idps
# A host that was removed, or refused as a copy, must stay away. With this variable it exits with ${EXIT_STAY_AWAY}.
Environment=${SUPERVISED_VARIABLE}=1
RestartPreventExitStatus=${EXIT_STAY_AWAY}
Restart=always
RestartSec=5
# The kernel outlives its HTTP process.
OOMPolicy=continue
TimeoutStopSec=30
LimitNOFILE=65536

UMask=0077
ProtectSystem=strict
ReadWritePaths=${word(data)}
ProtectHome=${isUnder(/^\/(home|root|run\/user)\//) ? "read-only" : "yes"}
PrivateTmp=${isUnder(/^(\/var)?\/tmp\//) ? "no" : "yes"}
PrivateDevices=yes
NoNewPrivileges=yes
CapabilityBoundingSet=${capabilities}
AmbientCapabilities=${capabilities}
ProtectClock=yes
ProtectControlGroups=yes
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
LockPersonality=yes
RemoveIPC=yes
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
# Netlink lists the interfaces, whose netmasks give the broadcast addresses.
RestrictAddressFamilies=AF_INET AF_INET6 AF_NETLINK AF_UNIX
# No MemoryDenyWriteExecute: V8 compiles as it runs.
SystemCallArchitectures=native
SystemCallFilter=@system-service @pkey
SystemCallFilter=~@privileged
SystemCallErrorNumber=EPERM

[Install]
WantedBy=multi-user.target
`;
}
