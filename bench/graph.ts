import { Random } from "../dist/core/random.js";
import { ReachableGraph } from "../dist/index.js";
import { type Effort, row, whole } from "./measure.js";

type Graph = Pick<ReachableGraph<number>, "wouldCycle" | "addEdge" | "removeEdge">;

/** Keeps only the edges, and searches at every test. */
class SearchedGraph implements Graph {
  private readonly edges = new Map<number, Set<number>>();

  wouldCycle(from: number, to: number): boolean {
    const seen = new Set([to]);
    for (const node of seen) {
      if (node === from) return true;
      for (const next of this.edges.get(node) ?? []) seen.add(next);
    }
    return false;
  }

  addEdge(from: number, to: number): boolean {
    if (this.wouldCycle(from, to)) return false;
    this.edges.set(from, (this.edges.get(from) ?? new Set()).add(to));
    return true;
  }

  removeEdge(from: number, to: number): boolean {
    return this.edges.get(from)?.delete(to) ?? false;
  }
}

/** Whom a transaction waits for. Each points to an earlier one, so there is no cycle. */
const SHAPES: Record<string, (node: number, random: Random) => number> = {
  "short waits": (node, random) => random.below(node),
  "one long queue": (node) => node - 1,
};

function microseconds(limitMs: number, step: () => void): number {
  const startMs = performance.now();
  let count = 0;
  for (; performance.now() - startMs < limitMs; count += 20) for (let each = 0; each < 20; each++) step();
  return (1000 * (performance.now() - startMs)) / count;
}

export function graphCosts({ runMs, share }: Effort): void {
  row("wait graph, µs: sets, then plain search", "test", "change", "test", "change");
  for (const [shape, target] of Object.entries(SHAPES)) {
    for (const count of share < 1 ? [100] : [1000, 10_000]) {
      const cells = [new ReachableGraph<number>(), new SearchedGraph()].flatMap((graph: Graph) => {
        const random = new Random(1);
        const targets = Array.from({ length: count }, (_, node) => (node > 0 ? target(node, random) : 0));
        for (let node = count - 1; node > 0; node--) graph.addEdge(node, targets[node] as number);
        const test = (): void => void graph.wouldCycle(random.below(count), random.below(count));
        const change = (): void => {
          const node = 1 + random.below(count - 1);
          graph.removeEdge(node, targets[node] as number);
          graph.addEdge(node, targets[node] as number);
        };
        return [test, change].map((step) => microseconds(runMs / 20, step));
      });
      row(
        `${whole(count)} transactions, ${shape}`,
        ...cells.map((cell) => (cell < 100 ? cell.toFixed(2) : whole(cell))),
      );
    }
  }
}
