// Runs real kernels as child processes, in a temporary folder, for `dev`, the demo, tests and benchmarks.
import { type ChildProcess, spawn } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { deploy } from "../../client/admin/deploy.js";
import { askOnce, reportOf } from "../../client/admin/kernel-link.js";
import { credentialsFor, type Dial, tlsDial } from "../../client/transport/dial.js";
import { findHost, type LoadedConfig, loadConfig } from "../../core/config/index.js";
import { badInput, IdpsError, messageOf } from "../../core/errors.js";
import { packageFile } from "../../core/package.js";
import type { HostReport } from "../../protocol/admin.js";
import type { Fault } from "../../protocol/faults.js";
import { CHILD_VARIABLE } from "../common/exit.js";
import { type InitOptions, initCluster } from "../common/new-cluster.js";
import { claimPortBlock, type PortBlock } from "./port-block.js";

const MAIN = packageFile("dist/cli/main.js");
const LOG_TAIL_CHARS = 64 * 1024;
const ASK_MS = 3000;
const WAIT_MS = 30_000;
const POLL_MS = 25;

export interface LocalClusterOptions extends Omit<InitOptions, "dir" | "local" | "hosts"> {
  /** How many hosts to put on loopback, as h1, h2, …; or each host as "NAME=IP1,IP2". */
  readonly hosts: number | readonly string[];
  /** Where to make the cluster's own folder. Default: the system's temporary folder. */
  readonly dir?: string;
  /** More top-level lines for cluster.toml, such as "failure_notices = 2". */
  readonly settings?: readonly string[];
  readonly allowFaults?: boolean;
  /** Changes a kernel's command line. The wrapper must exec the kernel, as `ip netns exec` does, to keep its pid. */
  readonly wrap?: (hostName: string, argv: string[]) => readonly string[];
  /** Added to the kernels' environment. */
  readonly env?: NodeJS.ProcessEnv;
  readonly onLogLine?: (line: string) => void;
}

export interface Exit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
}

/** One start of one kernel. */
interface Run {
  readonly child: ChildProcess;
  readonly exited: Promise<Exit>;
  exit?: Exit;
  log: string;
}

export class LocalCluster {
  private readonly runs = new Map<string, Run>();
  private readonly dial: Dial;
  private closed = false;

  private constructor(
    private current: LoadedConfig,
    private readonly ports: PortBlock,
    private readonly options: LocalClusterOptions,
  ) {
    this.dial = tlsDial(credentialsFor(current, "cluster"));
    process.on("exit", this.discard);
  }

  /** Writes the cluster's file and keys. It starts nothing. */
  static async create(options: LocalClusterOptions): Promise<LocalCluster> {
    const { hosts, settings = [] } = options;
    const ports = await claimPortBlock();
    let dir: string | undefined;
    try {
      dir = makeFolder(options.dir ?? tmpdir());
      const founders = typeof hosts === "number" ? { local: hosts, hosts: undefined } : { hosts };
      const { path } = initCluster({ ...options, ...founders, dir, port: options.port ?? ports.first });
      // Top-level keys must come before the first table.
      writeFileSync(path, [...settings, readFileSync(path, "utf8")].join("\n"));
      return new LocalCluster(loadConfig(path), ports, options);
    } catch (error) {
      ports.release();
      if (dir) rmSync(dir, { recursive: true, force: true });
      throw error;
    }
  }

  get loaded(): LoadedConfig {
    return this.current;
  }

  get names(): string[] {
    return this.current.config.hosts.map((host) => host.name);
  }

  /** Reads the cluster's file again, after a host was added to it or removed. */
  reload(): LoadedConfig {
    this.current = loadConfig(this.current.path);
    return this.current;
  }

  start(name: string): void {
    if (this.closed) throw new IdpsError("CLOSED", "The local cluster is closed.");
    if (this.isRunning(name)) throw badInput(`${name} is running already.`);
    const { allowFaults, wrap, env, onLogLine } = this.options;
    const argv = [process.execPath, MAIN, "kernel", "--config", this.current.path, "--host", name];
    if (allowFaults) argv.push("--allow-faults");
    const [command = "", ...args] = wrap?.(name, argv) ?? argv;
    const child = spawn(command, args, {
      stdio: ["ignore", "ignore", "pipe", "ipc"],
      env: { ...process.env, ...env, [CHILD_VARIABLE]: "1" },
      // Ctrl-C is for the parent, which must not see its kernels go before it has heard of it.
      detached: process.platform !== "win32",
    });
    const note = (text: string): void => {
      run.log = (run.log + text).slice(-LOG_TAIL_CHARS);
    };
    // "close" and not "exit", so that the log is whole by then.
    const exited = new Promise<Exit>((resolve) => {
      child.on("close", (code, signal) => {
        run.exit = { code, signal };
        resolve(run.exit);
      });
    });
    const run: Run = { child, exited, log: "" };
    child.on("error", (error) => note(`${error.message}\n`));
    child.stderr?.setEncoding("utf8").on("data", note);
    if (onLogLine && child.stderr) createInterface({ input: child.stderr }).on("line", onLogLine);
    this.runs.set(name, run);
  }

  /** Starts every kernel that is not running. */
  startAll(): void {
    for (const name of this.names) if (!this.isRunning(name)) this.start(name);
  }

  signal(name: string, signal: NodeJS.Signals): void {
    this.run(name).child.kill(signal);
  }

  kill(name: string): Promise<Exit> {
    this.signal(name, "SIGKILL");
    return this.exited(name);
  }

  /** How the host's latest kernel ended, once it has. */
  exited(name: string): Promise<Exit> {
    return this.run(name).exited;
  }

  isRunning(name: string): boolean {
    const run = this.runs.get(name);
    return run !== undefined && run.exit === undefined;
  }

  pid(name: string): number | undefined {
    return this.isRunning(name) ? this.run(name).child.pid : undefined;
  }

  /** The end of what the host's latest kernel wrote to standard error. */
  log(name: string): string {
    return this.runs.get(name)?.log ?? "";
  }

  async report(name: string, timeoutMs = ASK_MS): Promise<HostReport> {
    return reportOf(this.dial, findHost(this.current.config, name), timeoutMs);
  }

  async fault(name: string, fault: Fault): Promise<void> {
    await askOnce(this.dial, findHost(this.current.config, name), { op: "fault", fault }, ASK_MS);
  }

  /** Waits until each of these kernels is up and knows a sequencer. Default: all that are running. */
  async waitUntilUp(names: readonly string[] = this.running(), timeoutMs = WAIT_MS): Promise<void> {
    const deadlineMs = performance.now() + timeoutMs;
    for (const name of names) {
      for (;;) {
        const { exit } = this.run(name);
        if (exit) throw this.failure(name, `ended with ${exit.signal ?? `exit code ${exit.code}`}`);
        const why = await this.report(name).then(whyNotUp, messageOf);
        if (why === undefined) break;
        if (performance.now() > deadlineMs) throw this.failure(name, `is not up after ${timeoutMs} ms (${why})`);
        await sleep(POLL_MS);
      }
    }
  }

  /** Waits for a kernel that says it is the sequencer, in the latest term that any kernel reports. */
  async sequencer(timeoutMs = WAIT_MS): Promise<string> {
    const deadlineMs = performance.now() + timeoutMs;
    do {
      const answers = await Promise.allSettled(this.running().map((name) => this.report(name)));
      const reports = answers.flatMap((answer) => (answer.status === "fulfilled" ? [answer.value] : []));
      const latest = Math.max(...reports.map(({ term }) => term));
      const found = reports.find(({ name, sequencer, term }) => sequencer === name && term === latest);
      if (found) return found.name;
      await sleep(POLL_MS);
    } while (performance.now() < deadlineMs && !this.closed);
    throw new IdpsError("UNAVAILABLE", `No kernel became the sequencer within ${timeoutMs} ms.`);
  }

  /** Gives the position from which the file's classes run. */
  async deploy(file: string): Promise<number> {
    const { bundleFile } = await import("../../objects/deploy/bundle.js");
    return deploy(this.current, await bundleFile(file));
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all(this.running().map((name) => this.kill(name)));
    this.discard();
  }

  /** Synchronous, so that it also serves a process that exits without calling `close`. */
  private readonly discard = (): void => {
    process.off("exit", this.discard);
    for (const { child } of this.runs.values()) child.kill("SIGKILL");
    rmSync(this.current.dir, { recursive: true, force: true, maxRetries: 5 });
    this.ports.release();
  };

  private running(): string[] {
    return [...this.runs.keys()].filter((name) => this.isRunning(name));
  }

  private run(name: string): Run {
    const run = this.runs.get(name);
    if (!run) throw badInput(`${name} was never started.`);
    return run;
  }

  private failure(name: string, what: string): IdpsError {
    const tail = this.log(name).trimEnd().split("\n").slice(-20).join("\n");
    return new IdpsError("UNAVAILABLE", `The kernel of ${name} ${what}. Its log ends:\n${tail}`);
  }
}

function makeFolder(parent: string): string {
  try {
    return mkdtempSync(join(parent, "idps-"));
  } catch (error) {
    const advice = "Set TMPDIR to a folder that you can write to.";
    throw new IdpsError("IO", `cannot make a folder in ${parent} (${messageOf(error)}). ${advice}`);
  }
}

function whyNotUp({ state, sequencer }: HostReport): string | undefined {
  if (state !== "up") return `it is ${state}`;
  return sequencer === null ? "it knows no sequencer" : undefined;
}
