// `idps dev`: deploys a file at every change, and shows what its objects print and throw.
import { existsSync, unwatchFile, watchFile } from "node:fs";
import { dirname, resolve } from "node:path";
import { deploy } from "../../client/admin/deploy.js";
import { messageOf } from "../../core/errors.js";
import { shellWord } from "../../core/text.js";
import { bundleFile, type MappedBundle } from "../../objects/deploy/bundle.js";
import { interrupted } from "../common/exit.js";
import { say } from "../common/output.js";
import { LocalCluster } from "./cluster.js";

/** Polling also sees an editor that saves by renaming, and a folder on a shared drive. */
const POLL_MS = 150;
const RESTART_MS = 1000;
const FAILURES_KEPT = 10_000;

const sayText = (text: string): void => say(text.split("\n"));

class Redeployer {
  private bundle: MappedBundle | undefined;
  /** The latest, whether or not it was taken: a migration runs in it. */
  private attempted: MappedBundle | undefined;
  /** The failed calls that were shown. Each replica reports them. */
  private readonly shown = new Set<string | undefined>();
  private deployed: Buffer | undefined;
  private watched = new Set<string>();
  private complaint = "";
  /** Every host warns of the same trouble. */
  private lastWarning: string | undefined;
  private work = Promise.resolve();
  private isQueued = false;
  cluster!: LocalCluster;

  constructor(private readonly file: string) {}

  readonly onChange = (): void => {
    if (this.isQueued) return;
    this.isQueued = true;
    this.work = this.work.then(() => {
      this.isQueued = false;
      return this.redeploy();
    });
  };

  private async redeploy(): Promise<void> {
    // The folders too, since a missing import is mended by a file that appears.
    const watch = (path: string): void => {
      for (const each of [path, dirname(path)].filter((one) => !this.watched.has(one))) {
        this.watched.add(each);
        watchFile(each, { interval: POLL_MS }, this.onChange);
      }
    };
    const before = this.bundle;
    try {
      watch(resolve(this.file));
      const bundle = await bundleFile(this.file, watch);
      // Lines can move without the code changing.
      this.bundle = this.attempted = bundle;
      if (this.deployed?.equals(bundle.source) && !this.complaint) return;
      await deploy(this.cluster.loaded, bundle);
      [this.deployed, this.complaint] = [bundle.source, ""];
      sayText(`Deployed ${this.file}: ${bundle.types.map(({ name }) => name).join(", ")}.`);
    } catch (error) {
      const complaint = `Not deployed. ${messageOf(error)}`;
      if (complaint !== this.complaint) sayText(complaint);
      this.complaint = complaint;
      this.bundle = before;
    }
  }

  onLogLine(line: string): void {
    const record = line.startsWith("{") ? JSON.parse(line) : { level: "error", msg: line };
    const { object, console: printed, frames, call, migrating, msg, level }: Partial<Record<string, string>> = record;
    if (printed) sayText(`[${object}] ${msg}`);
    else if (frames !== undefined)
      this.showFailure(call, msg, (migrating ? this.attempted : this.bundle)?.places(frames));
    else if (level === "error" || (object && level === "warn" && msg !== this.lastWarning)) sayText(msg ?? "");
    if (object && level === "warn") this.lastWarning = msg;
  }

  private showFailure(call: string | undefined, message: string | undefined, places: readonly string[] = []): void {
    if (this.shown.has(call)) return;
    if (this.shown.add(call).size > FAILURES_KEPT) this.shown.delete(this.shown.values().next().value);
    sayText([message, ...places.map((place) => `    at ${place}`)].join("\n"));
  }

  stop(): void {
    for (const path of this.watched) unwatchFile(path);
  }
}

export async function runDev(file: string, { hosts, port }: { hosts: number; port?: number }): Promise<void> {
  // A file with a mistake is worth waiting for. One that is not there is a slip in the command.
  if (!existsSync(file)) await bundleFile(file);
  const stopped = interrupted(["SIGINT", "SIGTERM", "SIGHUP"]);
  const redeployer = new Redeployer(file);
  const cluster = await LocalCluster.create({
    hosts,
    port,
    timing: "relaxed",
    allowFaults: true,
    env: { IDPS_LOG: "debug" },
    onLogLine: (line) => redeployer.onLogLine(line),
  });
  redeployer.cluster = cluster;
  let restarts: NodeJS.Timeout | undefined;
  try {
    cluster.startAll();
    await Promise.race([cluster.waitUntilUp(), stopped]);
    restarts = setInterval(() => cluster.startAll(), RESTART_MS);
    sayText(`Running ${cluster.names.join(", ")} until Ctrl-C, which also deletes their data. In another terminal:`);
    sayText(`  export IDPS_CONFIG=${shellWord(cluster.loaded.path)}`);
    redeployer.onChange();
    await stopped;
  } finally {
    clearInterval(restarts);
    redeployer.stop();
    await cluster.close();
  }
  // A deploy may be under way, and has nothing left to wait for.
  process.exit(0);
}
