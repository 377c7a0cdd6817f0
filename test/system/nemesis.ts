import { setTimeout as sleep } from "node:timers/promises";
import { LAN_NAMES } from "../../core/cluster.js";
import { Random } from "../../core/random.js";
import { CLIENT, type Rule } from "./lab.js";
import type { Site } from "./site.js";

/** Three faults at once can take the quorum of five hosts, which must happen now and then. */
const FAULTS_AT_ONCE = 3;
const KINDS = ["kill", "freeze", "cut host", "cut one way", "partition", "cut LAN", "loss"] as const;
type Kind = (typeof KINDS)[number];
type Undo = () => void | Promise<void>;

/** Makes and mends faults that are drawn from a seed. The seed fixes the draws, but not how real processes meet them. */
export class Nemesis {
  /** How many of each kind took effect. */
  readonly made = new Map<Kind, number>(KINDS.map((kind) => [kind, 0]));

  /** Hosts that are killed or frozen. */
  private readonly away = new Set<string>();

  constructor(
    private readonly site: Site,
    private readonly seed: number,
  ) {}

  /** Ends with every fault mended, and not before each kind has had its turn. */
  async run(durationMs: number): Promise<void> {
    let endMs = performance.now() + durationMs;
    const strand = async (index: number): Promise<void> => {
      const random = new Random(this.seed, 2, index);
      const opening = KINDS.filter((_, kind) => kind % FAULTS_AT_ONCE === index);
      while (performance.now() < endMs || opening.length > 0) {
        await sleep(random.between(200, 4000));
        const undo = await this.make(opening.shift() ?? random.pick(["kill", "freeze", ...KINDS]), random);
        await sleep(random.chance(0.1) ? random.between(3000, 8000) : random.between(100, 2000));
        await undo();
      }
    };
    const strands = Array.from({ length: FAULTS_AT_ONCE }, (_, index) => strand(index));
    try {
      await Promise.all(strands);
    } finally {
      endMs = 0;
      await Promise.allSettled(strands);
    }
  }

  private async make(kind: Kind, random: Random): Promise<Undo> {
    const { site } = this;
    const { lab } = site;
    const host = this.choose(random, await this.target(random));
    const rest = site.others(host);
    const rule = (made: Rule) => async () => {
      if ((await made.packets()) > 0) this.note(kind);
      await made.lift();
    };
    switch (kind) {
      case "kill":
      case "freeze":
        return this.takeAway(kind, host);
      case "cut host":
        return rule(await lab.separate([host], [...rest, CLIENT]));
      case "cut one way":
        return rule(await lab.drop(random.chance(0.5) ? { from: [host], to: rest } : { from: rest, to: [host] }));
      case "partition": {
        const minority = [host, random.pick(rest)];
        return rule(await lab.separate(minority, site.others(...minority)));
      }
      case "cut LAN":
        return rule(await lab.drop({ lan: random.pick(LAN_NAMES) }));
      case "loss":
        return rule(await lab.drop({ match: `numgen random mod 100 < ${random.pick([5, 20, 50])}` }));
    }
  }

  /** Often the sequencer, as far as some host knows: faults there are the hard ones. */
  private async target(random: Random): Promise<string | undefined> {
    const asked = this.choose(random);
    if (!random.chance(0.4)) return undefined;
    const report = await this.site.kernels.report(asked, 500).catch(() => undefined);
    return report?.sequencer ?? undefined;
  }

  private choose(random: Random, wanted?: string): string {
    const present = this.site.others(...this.away);
    const drawn = random.pick(present);
    return wanted !== undefined && present.includes(wanted) ? wanted : drawn;
  }

  private async takeAway(kind: "kill" | "freeze", host: string): Promise<Undo> {
    const { kernels } = this.site;
    this.away.add(host);
    if (kind === "freeze") kernels.signal(host, "SIGSTOP");
    else {
      // A restart would otherwise hide a host that had stopped by itself.
      const { code, signal } = await kernels.kill(host);
      if (signal !== "SIGKILL")
        throw new Error(`${host} had stopped by itself, with ${signal ?? `exit code ${code}`}.`);
    }
    this.note(kind);
    return () => {
      if (kind === "freeze") kernels.signal(host, "SIGCONT");
      else kernels.start(host);
      this.away.delete(host);
    };
  }

  private note(kind: Kind): void {
    this.made.set(kind, (this.made.get(kind) ?? 0) + 1);
  }
}
