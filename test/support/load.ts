import { setTimeout as sleep } from "node:timers/promises";
import type { Cluster, Stub } from "idps";
import { expect, onTestFinished } from "vitest";
import type { LocalCluster } from "../../cli/local/cluster.js";
import { clientOf, eventually } from "./cluster.js";
import { Journal } from "./objects.js";

const BURST = 20;
/** Leaves the kernels some of a single core. */
const PAUSE_MS = 10;

export interface LoadOptions {
  readonly type?: typeof Journal;
  readonly key?: string;
  /** One client for each, which prefers that kernel. Default: one at every host. */
  readonly hosts?: readonly (string | undefined)[];
}

/** Clients that keep appending to one journal, several calls at a time, and check all that they are told. */
export class Load {
  /** For each client, where it was told that each of its calls went. */
  private readonly places: number[][];
  private readonly journals: Stub<Journal>[];
  private readonly running: Promise<unknown>;
  private stopping = false;
  private failure: unknown;

  private constructor(
    private readonly clients: readonly Cluster[],
    { type = Journal, key = "load" }: LoadOptions,
  ) {
    this.places = clients.map(() => []);
    this.journals = clients.map((client) => client.object(type, key));
    this.running = Promise.all(this.journals.map((journal, client) => this.run(journal, client))).catch((error) => {
      this.failure = error;
    });
    onTestFinished(() => {
      this.stopping = true;
    });
  }

  static async start(cluster: LocalCluster, options: LoadOptions = {}): Promise<Load> {
    const clients = await Promise.all((options.hosts ?? cluster.names).map((host) => clientOf(cluster, { host })));
    const load = new Load(clients, options);
    await load.advance(50);
    return load;
  }

  get acknowledged(): number {
    return this.places.reduce((sum, places) => sum + places.length, 0);
  }

  private async run(journal: Stub<Journal>, client: number): Promise<void> {
    const places = this.places[client] ?? [];
    while (!this.stopping) {
      const entries = Array.from({ length: BURST }, (_, offset) => `${client}/${places.length + offset}`);
      const results = await Promise.all(entries.map((entry) => journal.append(entry)));
      expect(results.map(({ entry }) => entry)).toEqual(entries);
      places.push(...results.map(({ index }) => index));
      await sleep(PAUSE_MS);
    }
  }

  /** Waits for this many more calls, shared evenly, so that no client can be stuck unseen. */
  async advance(calls: number): Promise<void> {
    const goals = this.places.map((places) => places.length + calls / this.places.length);
    await eventually(() => {
      const behind = goals.filter((goal, client) => (this.places[client]?.length ?? 0) < goal);
      if (!this.failure) expect(behind).toEqual([]);
    });
    if (this.failure) throw this.failure;
  }

  /** Stops, checks that each call ran once, where its client was told, and in that client's order. Gives the journal. */
  async finish(): Promise<string[]> {
    this.stopping = true;
    await this.running;
    if (this.failure) throw this.failure;
    const told: string[] = [];
    for (const [client, places] of this.places.entries()) {
      expect(places).toEqual(places.toSorted((a, b) => a - b));
      for (const [call, place] of places.entries()) told[place] = `${client}/${call}`;
    }
    expect(told).toHaveLength(this.acknowledged);
    for (const journal of this.journals) expect(await journal.entries()).toEqual(told);
    await Promise.all(this.clients.map((client) => client.close()));
    return told;
  }
}
