// Adds a host to a running cluster, or removes one.
import { basename } from "node:path";
import { isLocal } from "../../core/config/index.js";
import { shellWord } from "../../core/text.js";
import type { CliCommand } from "../common/command.js";
import { say } from "../common/output.js";

const WAIT = "how long to wait for the change (default: 30)";

export function register(program: CliCommand): void {
  const group = program
    .command("host")
    .description("add a host to a running cluster, or remove one")
    .examples("idps host add d=10.0.1.4,10.0.2.4", "idps host remove a");
  group
    .command("add")
    .description("make a host a member, and list it in the cluster's file")
    .argument("<name[=ip1,ip2]>", "its address on each LAN; a --local cluster needs only the name")
    .option("--observer", "it runs objects but does not vote")
    .timeout(WAIT)
    .examples("idps host add d=10.0.1.4,10.0.2.4", "idps host add h4 --observer")
    .action(add);
  group
    .command("remove")
    .description("take a host out of the cluster, and out of the cluster's file")
    .argument("<name>")
    .timeout(WAIT)
    .examples("idps host remove h2")
    .action(remove);
}

async function add(spec: string, flags: { observer?: boolean; timeout?: number }, command: CliCommand): Promise<void> {
  const before = command.config();
  const { addHost } = await import("../../client/admin/hosts.js");
  const { host, loaded } = await addHost(before, spec, { observer: flags.observer, timeoutMs: flags.timeout });
  const file = basename(loaded.path);
  const local = isLocal(loaded.config);
  const role = host.role === "voter" ? "a voter" : "an observer";
  if (loaded === before) say(`${host.name} is already a member, as ${role}. If its kernel is not running:`);
  else {
    say(`Added ${host.name} as ${role}, and updated ${file}.`);
    if (!local) say(`Copy ${file} to every host, and cluster.key and client.key to ${host.name} (chmod 600).`);
    say(host.role === "voter" ? "Start its kernel; it votes once it has caught up:" : "Start its kernel:");
  }
  say(`  idps kernel --config ${shellWord(local ? loaded.path : file)} --host ${host.name}`);
}

async function remove(name: string, flags: { timeout?: number }, command: CliCommand): Promise<void> {
  const before = command.config();
  const { removeHost } = await import("../../client/admin/hosts.js");
  const loaded = await removeHost(before, name, { timeoutMs: flags.timeout });
  const file = basename(loaded.path);
  const updated = loaded !== before;
  say(
    `Removed ${name}${updated ? `, and updated ${file}` : ""}. Its kernel stops by itself; then delete data/${name}.`,
  );
  if (updated && !isLocal(loaded.config)) say(`Copy ${file} to the other hosts.`);
}
