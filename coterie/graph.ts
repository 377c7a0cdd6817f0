// A small network as a graph of bit masks, for finding its connected sets.
import type { NetworkModel } from "./network.js";
import { everyone, lowestBit, lowestIndex, type Mask } from "./sets.js";

export class Graph {
  readonly all: Mask;

  private constructor(readonly neighbours: Int32Array) {
    this.all = everyone(neighbours.length);
  }

  /** Hosts and switches alike. */
  static ofNodes({ nodes, edges }: NetworkModel): Graph {
    const neighbours = new Int32Array(nodes.length);
    for (const { from, to } of edges) {
      neighbours[from] = (neighbours[from] as Mask) | (1 << to);
      neighbours[to] = (neighbours[to] as Mask) | (1 << from);
    }
    return new Graph(neighbours);
  }

  /**
   * The paper's graph: hosts are neighbours if a path with no third host joins them. A set is connected here exactly
   * if it can be all the hosts of one live part of the network, which is all that the paper's proofs use.
   */
  static ofHosts(model: NetworkModel): Graph {
    const next = neighbourLists(model);
    const neighboursOf = (_: string, host: number): Mask => {
      const reached = new Set([host]);
      let found = 0;
      for (const node of reached) {
        if (node !== host && node < model.hosts.length) found |= 1 << node;
        else for (const neighbour of next[node] ?? []) reached.add(neighbour);
      }
      return found;
    };
    return new Graph(Int32Array.from(model.hosts, neighboursOf));
  }

  /** What the lowest member of `set` reaches without leaving it. */
  firstComponent(set: Mask): Mask {
    let reached = lowestBit(set);
    for (let waiting = reached; waiting !== 0 && reached !== set; ) {
      const fresh = (this.neighbours[lowestIndex(waiting)] as Mask) & set & ~reached;
      reached |= fresh;
      waiting = (waiting & (waiting - 1)) | fresh;
    }
    return reached;
  }

  isConnected(set: Mask): boolean {
    return set !== 0 && this.firstComponent(set) === set;
  }

  findComponent(set: Mask, wanted: (component: Mask) => boolean): Mask | undefined {
    for (let rest = set; rest !== 0; ) {
      const component = this.firstComponent(rest);
      if (wanted(component)) return component;
      rest ^= component;
    }
    return undefined;
  }
}

export function neighbourLists({ nodes, edges }: Pick<NetworkModel, "nodes" | "edges">): number[][] {
  const lists = nodes.map((): number[] => []);
  for (const { from, to } of edges) {
    lists[from]?.push(to);
    lists[to]?.push(from);
  }
  return lists;
}
