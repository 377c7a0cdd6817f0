import { Random } from "../../dist/core/random.js";
import { ReachableGraph } from "../../dist/index.js";

const maskOf = (nodes) => nodes.reduce((mask, node) => mask | (1 << node), 0);

function search(adjacent, start) {
  let found = 0;
  for (const stack = [start]; stack.length > 0; ) {
    const fresh = adjacent[stack.pop()] & ~found;
    found |= fresh;
    for (let node = 0; fresh >> node; node++) if ((fresh >> node) & 1) stack.push(node);
  }
  return found;
}

/** Makes random changes, and after each holds all four sets of every node against a plain search. */
export function walk(seed, changes) {
  const random = new Random(seed);
  const count = 3 + random.below(10);
  const density = random.pick([0.3, 0.5, 0.8]);
  const graph = new ReachableGraph();
  // Frees scattered slots, so that the nodes lie in several words of the bitsets.
  const ballast = random.pick([0, 150]);
  for (let node = 0; node < ballast; node++) graph.addEdge(`a${node}`, `b${node}`);
  for (let node = 0; node < ballast; node += 21) graph.removeNode(`a${node}`);
  const [out, into] = [Array(count).fill(0), Array(count).fill(0)];
  const set = (a, b, on) => {
    out[a] = on ? out[a] | (1 << b) : out[a] & ~(1 << b);
    into[b] = on ? into[b] | (1 << a) : into[b] & ~(1 << a);
  };
  const seen = { added: 0, refused: 0, removed: 0 };
  while (seen.added + seen.removed < changes) {
    const [a, b] = [random.below(count), random.below(count)];
    if (random.chance(0.01)) {
      graph.removeNode(a);
      for (let other = 0; other < count; other++) [set(a, other, false), set(other, a, false)];
    } else if ((out[a] >> b) & 1) {
      if (!graph.removeEdge(a, b)) throw new Error(`seed ${seed}: the edge ${a} -> ${b} is gone`);
      set(a, b, false);
      seen.removed++;
    } else if (random.chance(density)) {
      const closes = a === b || ((search(out, b) >> a) & 1) === 1;
      if (graph.addEdge(a, b) === closes) throw new Error(`seed ${seed}: wrong about a cycle through ${a} -> ${b}`);
      set(a, b, !closes);
      seen[closes ? "refused" : "added"]++;
      if (closes) continue;
    } else continue;
    for (let node = 0; node < count; node++) {
      const isRight =
        maskOf(graph.forwardAdjacent(node)) === out[node] &&
        maskOf(graph.backwardAdjacent(node)) === into[node] &&
        maskOf(graph.forwardReachable(node)) === search(out, node) &&
        maskOf(graph.backwardReachable(node)) === search(into, node);
      if (!isRight) throw new Error(`seed ${seed}: the sets of ${node} are wrong in ${out.join()}`);
    }
  }
  return seen;
}
