import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readlinkSync } from "node:fs";
import { LAN_NAMES, type LanName } from "../../core/cluster.js";

/** The machine that this process is: it has a port on each LAN like any other. */
export const CLIENT = "client";

/** Which packets a rule of the switches applies to. What is left out matches everything. */
export interface Traffic {
  readonly from?: readonly string[];
  readonly to?: readonly string[];
  readonly lan?: LanName;
  /** More conditions, in the language of nftables. */
  readonly match?: string;
}

export interface Rule {
  /** How many packets it has matched. */
  packets(): Promise<number>;
  lift(): Promise<void>;
}

/** Gives the command's output. Rejects, with its complaint, if it fails. */
export function run(argv: readonly string[], lines: readonly string[] = []): Promise<string> {
  const [command = "", ...args] = argv;
  return new Promise((resolve, reject) => {
    const child = execFile(command, args, (error, stdout) => (error ? reject(error) : resolve(stdout)));
    // A command that ends without reading is judged by its exit code.
    child.stdin?.on("error", () => {}).end(lines.map((line) => `${line}\n`).join(""));
  });
}

const portOf = (machine: string, lan: LanName): string => `${machine}-${lan}`;
const interfaceOf = (lan: LanName): string => `lan-${lan}`;

/** Machines, each a network namespace, on two bridges in one more. One lab at a time, under isolate.sh. */
export class Lab {
  private readonly prefix = `idps-${randomBytes(4).toString("hex")}`;
  private readonly switches = this.namespace("switches");
  private readonly all: readonly string[];
  private rules = 0;

  private constructor(readonly machines: readonly string[]) {
    this.all = [...machines, CLIENT];
  }

  static async create(machines: readonly string[]): Promise<Lab> {
    const outer = process.env.IDPS_OUTER_NETWORK;
    if (!outer || outer === readlinkSync("/proc/self/ns/net")) {
      throw new Error("A lab must not touch this machine's own network. Run it through test/system/isolate.sh.");
    }
    const lab = new Lab(machines);
    try {
      await lab.build();
    } catch (error) {
      await lab.close().catch(() => {});
      throw error;
    }
    return lab;
  }

  address(machine: string, lan: LanName): string {
    if (!this.all.includes(machine)) throw new Error(`The lab has no machine ${machine}.`);
    return `10.77.${LAN_NAMES.indexOf(lan) + 1}.${this.all.indexOf(machine) + 1}`;
  }

  /** As `idps init --host` takes it. */
  hostSpec(name: string, machine = name): string {
    return `${name}=${LAN_NAMES.map((lan) => this.address(machine, lan)).join(",")}`;
  }

  /** The command line that runs `argv` on a machine, under the same process id. */
  on(machine: string, argv: readonly string[]): string[] {
    return ["ip", "netns", "exec", this.namespace(machine), ...argv];
  }

  /** The machine knows of this: its routes go, and its sends fail. */
  async setInterface(machine: string, lan: LanName, state: "up" | "down"): Promise<void> {
    await this.ip(machine, [`link set ${interfaceOf(lan)} ${state}`]);
  }

  /** As a DHCP server gives and takes it. */
  async setAddress(
    machine: string,
    lan: LanName,
    change: "add" | "delete",
    ip = this.address(machine, lan),
  ): Promise<void> {
    await this.ip(machine, [`address ${change} ${ip}/24 brd + dev ${interfaceOf(lan)}`]);
  }

  /** Deletes the interface and makes it anew at once, as a driver's reload does. With `index`, under that number. */
  async remakeInterface(machine: string, lan: LanName, index?: number): Promise<void> {
    await this.ip(machine, [`link delete ${interfaceOf(lan)}`, ...this.plugIn(machine, lan, index)]);
    await this.ip("switches", [`link set ${portOf(machine, lan)} master bridge-${lan} up`]);
  }

  /** The machine only loses its carrier, as when a cable is pulled. */
  async setSwitchPort(machine: string, lan: LanName, state: "up" | "down"): Promise<void> {
    await this.ip("switches", [`link set ${portOf(machine, lan)} ${state}`]);
  }

  /** Drops in the switch, where the sender gets no error. */
  drop(...traffic: Traffic[]): Promise<Rule> {
    return this.addRule(traffic, "drop");
  }

  count(...traffic: Traffic[]): Promise<Rule> {
    return this.addRule(traffic, "accept");
  }

  /** Cuts both ways, on both LANs. */
  separate(some: readonly string[], others: readonly string[]): Promise<Rule> {
    return this.drop({ from: some, to: others }, { from: others, to: some });
  }

  async close(): Promise<void> {
    // A namespace goes in the background, and the next lab wants the client's interface names at once.
    const links = LAN_NAMES.map((lan) => `link delete ${interfaceOf(lan)}`);
    const namespaces = this.namespaces().map((name) => `netns delete ${name}`);
    await run(["ip", "-force", "-batch", "-"], [...links, ...namespaces]);
  }

  private async build(): Promise<void> {
    const namespaces = this.namespaces().map((name) => `netns add ${name}`);
    await this.ip(CLIENT, namespaces);
    for (const machine of this.all) {
      await this.ip(machine, ["link set lo up", ...LAN_NAMES.flatMap((lan) => this.plugIn(machine, lan))]);
    }
    const bridges = LAN_NAMES.flatMap((lan) => [
      `link add bridge-${lan} up type bridge mcast_snooping 0`,
      ...this.all.map((machine) => `link set ${portOf(machine, lan)} master bridge-${lan} up`),
    ]);
    await this.ip("switches", bridges);
  }

  private plugIn(machine: string, lan: LanName, index?: number): string[] {
    const peer = `peer name ${portOf(machine, lan)} netns ${this.switches}`;
    return [
      `link add ${interfaceOf(lan)} ${index ? `index ${index} ` : ""}type veth ${peer}`,
      `address add ${this.address(machine, lan)}/24 brd + dev ${interfaceOf(lan)}`,
      `link set ${interfaceOf(lan)} up`,
    ];
  }

  /** Each rule is a table of its own, so that rules come and go without regard to each other. */
  private async addRule(traffic: readonly Traffic[], verdict: "drop" | "accept"): Promise<Rule> {
    const table = `bridge rule${++this.rules}`;
    const nft = (command: string) => run(this.on("switches", ["nft", command]));
    const rules = traffic.map(({ from = this.all, to = this.all, lan, match = "" }) => {
      const ports = (machines: readonly string[]) =>
        machines.flatMap((machine) => (lan ? [lan] : LAN_NAMES).map((each) => `"${portOf(machine, each)}"`));
      return `iifname { ${ports(from)} } oifname { ${ports(to)} } ${match} counter ${verdict};`;
    });
    await nft(`table ${table} { chain passing { type filter hook forward priority 0; ${rules.join(" ")} }; }`);
    return {
      async packets() {
        const counters = (await nft(`list table ${table}`)).matchAll(/counter packets (\d+)/g);
        return [...counters].reduce((sum, [, packets]) => sum + Number(packets), 0);
      },
      async lift() {
        await nft(`delete table ${table}`);
      },
    };
  }

  private ip(machine: string, commands: readonly string[]): Promise<string> {
    return run(["ip", ...(machine === CLIENT ? [] : ["-n", this.namespace(machine)]), "-batch", "-"], commands);
  }

  private namespace(machine: string): string {
    return `${this.prefix}-${machine}`;
  }

  private namespaces(): string[] {
    return [this.switches, ...this.machines.map((machine) => this.namespace(machine))];
  }
}
