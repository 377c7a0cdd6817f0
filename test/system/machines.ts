import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync } from "node:fs";
import { join, resolve } from "node:path";
import { onTestFinished } from "vitest";
import { CLIENT, type Lab, run } from "./lab.js";

/**
 * Gives a machine files of its own, so that a script can add users and install as root and leave no trace.
 * The checkout and Node are mounted where every user can read them.
 */
const FURNISH = `set -eu
own=$1 checkout=$2 node=$3
touch $own/node; mkdir $own/checkout
mount --bind "$node" $own/node
mount --rbind "$checkout" $own/checkout
for dir in /etc /usr/local /var/lib /var/log; do
  mkdir -p $own/upper$dir $own/work$dir
  mount -t overlay overlay -o lowerdir=$dir,upperdir=$own/upper$dir,workdir=$own/work$dir $dir
done
mkdir -p $own/home /etc/sysctl.d /etc/systemd/system /usr/local/lib/node_modules/idps/node_modules
mount --bind $own/checkout/node_modules /usr/local/lib/node_modules/idps/node_modules
echo ready
read -r _ || true`;

/** The lab's machines as an operator meets them: a root shell on each. See stand-ins.sh for what is not real. */
export class Machines {
  private readonly pids = new Map<string, number>();
  // There is no lab but under isolate.sh, where /run is a private tmpfs.
  private readonly root = mkdtempSync("/run/machines-");

  static async create(lab: Lab): Promise<Machines> {
    const machines = new Machines();
    await run(["chmod", "755", machines.root]);
    await Promise.all([...lab.machines, CLIENT].map((name) => machines.furnish(lab, name)));
    return machines;
  }

  home(name: string): string {
    return join(this.root, name, "home");
  }

  /** Runs a script in root's home. Rejects at the first line that fails. */
  sh(name: string, script: string): Promise<string> {
    const own = join(this.root, name);
    const pid = this.pids.get(name);
    if (pid === undefined) throw new Error(`There is no machine ${name}.`);
    const path = `${own}:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin`;
    const env = [`HOME=${this.home(name)}`, `OWN=${own}`, `PATH=${path}`, "NO_COLOR=1"];
    const prelude = `source $OWN/checkout/test/system/stand-ins.sh; cd; exec 2>&1`;
    const argv = ["nsenter", "-t", String(pid), "-m", "-n", "env", "-i", ...env, "bash", "-e", "-c"];
    // The output is wanted most when the script fails.
    const logged = `(${prelude}\n${script}\n) >$OWN/output & wait $! && cat $OWN/output || { cat $OWN/output >&2; exit 1; }`;
    return run([...argv, logged]);
  }

  private async furnish(lab: Lab, name: string): Promise<void> {
    const own = join(this.root, name);
    await run(["mkdir", own]);
    if (name !== CLIENT) await run(["ln", "-s", name, join(this.root, lab.address(name, "a"))]);
    const argv = ["unshare", "--mount", "bash", "-c", FURNISH, "furnish", own, resolve("."), process.execPath];
    const [command = "", ...args] = name === CLIENT ? argv : lab.on(name, argv);
    const holder = spawn(command, args, { stdio: ["pipe", "pipe", "inherit"] });
    const failed = once(holder, "exit").then(() => Promise.reject(new Error(`Cannot give ${name} files of its own.`)));
    await Promise.race([once(holder.stdout, "data"), failed]);
    this.pids.set(name, holder.pid as number);
    onTestFinished(async () => {
      await this.sh(name, "systemctl stop idps");
      holder.stdin.end();
    });
  }
}
