import { quote } from "../core/config/wording.js";
import { IdpsError } from "../core/errors.js";

/** Set where a service manager starts the kernel again after every exit code but `EXIT_STAY_AWAY`. */
export const SUPERVISED_VARIABLE = "IDPS_SUPERVISED";
export const EXIT_STAY_AWAY = 78;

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
    throw new IdpsError(
      "BAD_INPUT",
      `a unit cannot name ${quote(path)}. Use a path with no ", \\, $ or control character.`,
    );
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
