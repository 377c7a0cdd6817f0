import { type ChildProcess, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { claimPortBlock } from "../dist/cli/local/port-block.js";

export const NODES = [0, 1, 2] as const;

export function requireProgram(program: string, debianPackage: string): string {
  const { error, stdout } = spawnSync(program, ["--version"], { encoding: "utf8" });
  if (error) throw new Error(`${program} is not installed. On Debian or Ubuntu: apt-get install ${debianPackage}`);
  return stdout.split("\n")[0] ?? program;
}

/** Another system's three servers, on loopback and in a folder of their own. */
export class Servers {
  private readonly children = new Map<number, ChildProcess>();
  readonly dir = mkdtempSync(join(tmpdir(), "idps-bench-"));

  private constructor(
    private readonly firstPort: number,
    private readonly command: (servers: Servers, node: number) => string[],
  ) {}

  static async run<T>(command: Servers["command"], work: (servers: Servers) => Promise<T>): Promise<T> {
    const ports = await claimPortBlock();
    const servers = new Servers(ports.first, command);
    process.on("exit", servers.discard);
    try {
      for (const node of NODES) servers.start(node);
      return await work(servers);
    } finally {
      await Promise.all(NODES.map((node) => servers.kill(node)));
      servers.discard();
      ports.release();
    }
  }

  address(node: number, use: "client" | "peer"): string {
    return `127.0.0.1:${this.firstPort + 2 * (node + 1) + (use === "peer" ? 1 : 0)}`;
  }

  start(node: number): void {
    const [program = "", ...args] = this.command(this, node);
    this.children.set(node, spawn(program, args, { stdio: "ignore" }));
  }

  signal(node: number, signal: NodeJS.Signals): void {
    this.children.get(node)?.kill(signal);
  }

  async kill(node: number): Promise<void> {
    const child = this.children.get(node);
    if (child?.kill("SIGKILL")) await once(child, "exit");
  }

  private readonly discard = (): void => {
    process.off("exit", this.discard);
    for (const child of this.children.values()) child.kill("SIGKILL");
    rmSync(this.dir, { recursive: true, force: true, maxRetries: 5 });
  };
}

/** Tries until `attempt` gives something, for up to a minute. */
export async function eventually<T>(what: string, attempt: () => Promise<T | undefined>): Promise<T> {
  let cause: unknown;
  for (const deadlineMs = performance.now() + 60_000; performance.now() < deadlineMs; await sleep(100)) {
    const found = await attempt().catch((error: unknown) => {
      cause = error;
      return undefined;
    });
    if (found !== undefined) return found;
  }
  throw new Error(`${what} did not come about: ${String(cause)}`);
}
