// Lists every connected group of hosts that failures can leave, with its probability, for exact availability.
import { Graph } from "./graph.js";
import { MAX_EXACT_NODES, MAX_EXACT_NODES_WITH_FAILING_LINKS } from "./limits.js";
import type { NetworkModel } from "./network.js";
import { everyone, lowestBit, lowestIndex, type Mask } from "./sets.js";

/** Takes the hosts of a live part, and the probability of one way in which they are exactly its hosts. */
type Visit = (hosts: Mask, probability: number) => void;

const linksFail = ({ edges }: NetworkModel): boolean => edges.some(({ up }) => up < 1);

export function canBeExact(model: NetworkModel): boolean {
  return model.nodes.length <= (linksFail(model) ? MAX_EXACT_NODES_WITH_FAILING_LINKS : MAX_EXACT_NODES);
}

export function eachPart(model: NetworkModel, visit: Visit): void {
  if (linksFail(model)) partsWithFailingLinks(model, visit);
  else partsWithSureLinks(model, visit);
}

/** Grows each part from its lowest node, deciding only about the nodes that it touches. */
function partsWithSureLinks(model: NetworkModel, visit: Visit): void {
  const { neighbours } = Graph.ofNodes(model);
  const hosts = everyone(model.hosts.length);
  const grow = (root: number, part: Mask, decided: Mask, touched: Mask, probability: number): void => {
    const waiting = touched & ~decided;
    if (probability === 0) return;
    if (waiting === 0) {
      visit(part & hosts, probability);
      return;
    }
    const node = lowestIndex(waiting);
    const bit = 1 << node;
    const up = model.up[node] as number;
    grow(root, part, decided | bit, touched, probability * (1 - up));
    if (node > root) grow(root, part | bit, decided | bit, touched | (neighbours[node] as Mask), probability * up);
  };
  for (let root = 0; root < model.hosts.length; root++) {
    grow(root, 1 << root, 1 << root, neighbours[root] as Mask, model.up[root] as number);
  }
}

/** At `set * nodeCount + node`: the probability that every link between the node and the set is down. */
function severedTable({ nodes, edges }: NetworkModel): Float64Array {
  const count = nodes.length;
  const table = new Float64Array(count << count).fill(1);
  for (const { from, to, up } of edges) {
    const both = (table[(count << from) + to] as number) * (1 - up);
    table[(count << from) + to] = table[(count << to) + from] = both;
  }
  for (let set = 1; set < 1 << count; set++) {
    const first = lowestBit(set) * count;
    const rest = (set & (set - 1)) * count;
    for (let node = 0; node < count; node++) {
      table[set * count + node] = (table[first + node] as number) * (table[rest + node] as number);
    }
  }
  return table;
}

/** A set's links hold it together unless its lowest node ends up in some smaller piece, severed from the rest. */
function partsWithFailingLinks(model: NetworkModel, visit: Visit): void {
  const count = model.nodes.length;
  const graph = Graph.ofNodes(model);
  const hosts = everyone(model.hosts.length);
  const severed = severedTable(model);
  const heldTogether = new Float64Array(1 << count);

  const fallsApart = (piece: Mask, rest: Mask, undecided: Mask): number => {
    if (undecided === 0) return rest === 0 ? 0 : (heldTogether[piece] as number);
    const node = lowestIndex(undecided);
    const bit = 1 << node;
    const inPiece = severed[rest * count + node] as number;
    const inRest = severed[piece * count + node] as number;
    return (
      (inPiece && inPiece * fallsApart(piece | bit, rest, undecided ^ bit)) +
      (inRest && inRest * fallsApart(piece, rest | bit, undecided ^ bit))
    );
  };

  for (let set = 1; set <= graph.all; set++) {
    // Hosts have the low numbers, so every piece that is asked about has one too.
    if ((set & hosts) === 0 || !graph.isConnected(set)) continue;
    let probability = Math.max(0, 1 - fallsApart(lowestBit(set), 0, set & (set - 1)));
    heldTogether[set] = probability;
    for (let node = 0; node < count; node++) {
      const up = model.up[node] as number;
      probability *= set & (1 << node) ? up : 1 - up + up * (severed[set * count + node] as number);
    }
    visit(set & hosts, probability);
  }
}
