// Tells if a new wait would cause a deadlock (a cycle).
import { Bitset } from "./bitset.js";

/** One direction of every node, by slot: the paper's FD and FR, or BD and BR. */
interface Side {
  readonly adjacent: Bitset[];
  readonly reachable: Bitset[];
}

const at = (sets: readonly Bitset[], slot: number): Bitset => sets[slot] as Bitset;

/**
 * A directed graph without cycles, in which each node keeps the sets of nodes that it reaches and is reached from.
 * This is the reachable-set method of Seki, Okataku and Tamura. A node exists for as long as it has an edge.
 */
export class ReachableGraph<Node> {
  readonly #slots = new Map<Node, number>();
  readonly #nodes: (Node | undefined)[] = [];
  readonly #free: number[] = [];
  readonly #forward: Side = { adjacent: [], reachable: [] };
  readonly #backward: Side = { adjacent: [], reachable: [] };
  readonly #changed = new Bitset();
  readonly #kept = new Bitset();

  /** The number of nodes. */
  get size(): number {
    return this.#slots.size;
  }

  /** The number of slots: the most nodes that there have been at once. */
  get capacity(): number {
    return this.#nodes.length;
  }

  hasEdge(from: Node, to: Node): boolean {
    return this.#test(this.#forward.adjacent, from, to);
  }

  /** Whether there is a path of one edge or more. */
  reaches(from: Node, to: Node): boolean {
    return this.#test(this.#forward.reachable, from, to);
  }

  wouldCycle(from: Node, to: Node): boolean {
    return Object.is(from, to) || from === to || this.reaches(to, from);
  }

  /** False if the edge would close a cycle, and then nothing changes. */
  addEdge(from: Node, to: Node): boolean {
    if (this.wouldCycle(from, to)) return false;
    const a = this.#slotFor(from);
    const b = this.#slotFor(to);
    at(this.#forward.adjacent, a).add(b);
    at(this.#backward.adjacent, b).add(a);
    if (at(this.#forward.reachable, a).has(b)) return true;
    this.#spread(this.#forward, this.#backward, a, b);
    this.#spread(this.#backward, this.#forward, b, a);
    return true;
  }

  /** False if there was no such edge. */
  removeEdge(from: Node, to: Node): boolean {
    if (!this.hasEdge(from, to)) return false;
    const a = this.#slots.get(from) as number;
    const b = this.#slots.get(to) as number;
    this.#retract(this.#forward, this.#backward, a, b);
    this.#retract(this.#backward, this.#forward, b, a);
    this.#freeIfAlone(from, a);
    this.#freeIfAlone(to, b);
    return true;
  }

  removeNode(node: Node): void {
    for (const to of this.forwardAdjacent(node)) this.removeEdge(node, to);
    for (const from of this.backwardAdjacent(node)) this.removeEdge(from, node);
  }

  // These four are in no particular order.

  forwardAdjacent(node: Node): Node[] {
    return this.#list(this.#forward.adjacent, node);
  }

  backwardAdjacent(node: Node): Node[] {
    return this.#list(this.#backward.adjacent, node);
  }

  forwardReachable(node: Node): Node[] {
    return this.#list(this.#forward.reachable, node);
  }

  backwardReachable(node: Node): Node[] {
    return this.#list(this.#backward.reachable, node);
  }

  /** Every node on some path from one node to another, with both ends: all that an edge back would put on a cycle. */
  between(from: Node, to: Node): Node[] {
    if (!this.reaches(from, to)) return [];
    const inner = this.#changed
      .clear()
      .addAll(at(this.#forward.reachable, this.#slots.get(from) as number))
      .keepOnly(at(this.#backward.reachable, this.#slots.get(to) as number));
    return [from, ...this.#members(inner), to];
  }

  #test(sets: readonly Bitset[], from: Node, to: Node): boolean {
    const a = this.#slots.get(from);
    const b = this.#slots.get(to);
    return a !== undefined && b !== undefined && at(sets, a).has(b);
  }

  #list(sets: readonly Bitset[], node: Node): Node[] {
    const slot = this.#slots.get(node);
    return slot === undefined ? [] : this.#members(at(sets, slot));
  }

  #members(set: Bitset): Node[] {
    const nodes: Node[] = [];
    for (let slot = set.next(); slot >= 0; slot = set.next(slot + 1)) nodes.push(this.#nodes[slot] as Node);
    return nodes;
  }

  #slotFor(node: Node): number {
    const known = this.#slots.get(node);
    if (known !== undefined) return known;
    const slot = this.#free.pop() ?? this.#nodes.length;
    for (const { adjacent, reachable } of [this.#forward, this.#backward]) {
      adjacent[slot] ??= new Bitset();
      reachable[slot] ??= new Bitset();
    }
    this.#nodes[slot] = node;
    this.#slots.set(node, slot);
    return slot;
  }

  #freeIfAlone(node: Node, slot: number): void {
    if (!at(this.#forward.adjacent, slot).isEmpty || !at(this.#backward.adjacent, slot).isEmpty) return;
    this.#slots.delete(node);
    this.#nodes[slot] = undefined;
    this.#free.push(slot);
  }

  /** A, and all that reach it, now reach B and all that B reaches. */
  #spread({ reachable }: Side, opposite: Side, a: number, b: number): void {
    const gained = this.#changed.clear().addAll(at(reachable, b)).add(b);
    const upstream = at(opposite.reachable, a);
    at(reachable, a).addAll(gained);
    for (let c = upstream.next(); c >= 0; c = upstream.next(c + 1)) at(reachable, c).addAll(gained);
  }

  /** The paper's seven steps for one direction. They read only sets that the removal cannot change. */
  #retract({ adjacent, reachable }: Side, opposite: Side, a: number, b: number): void {
    // Steps 1 and 2. First correction: A restores its own set from all its neighbours before it answers anyone.
    const lost = this.#changed.clear().addAll(at(reachable, b)).add(b);
    const near = at(adjacent, a);
    near.delete(b);
    // The common case, of a B that has no other edge: nothing is restored, however many neighbours there are.
    const into = at(opposite.adjacent, b);
    const isLeaf = at(reachable, b).isEmpty && (into.isEmpty || (into.next() === a && into.next(a + 1) < 0));
    for (let k = isLeaf ? -1 : near.next(); k >= 0; k = near.next(k + 1)) lost.deleteAll(at(reachable, k)).delete(k);
    if (lost.isEmpty) return;
    at(reachable, a).deleteAll(lost);

    // Step 3.
    const upstream = at(opposite.reachable, a);
    for (let c = upstream.next(); c >= 0; c = upstream.next(c + 1)) at(reachable, c).deleteAll(lost);

    for (let j = isLeaf ? -1 : upstream.next(); j >= 0; j = upstream.next(j + 1)) {
      // Steps 4 to 6: what j still reaches through T(j), its neighbours that do not lead to A.
      const kept = this.#kept.clear();
      const exits = at(adjacent, j);
      for (let k = exits.next(); k >= 0; k = exits.next(k + 1))
        if (k !== a && !upstream.has(k)) kept.addAll(at(reachable, k)).add(k);
      if (kept.keepOnly(lost).deleteAll(at(reachable, j)).isEmpty) continue;

      // Step 7. Second correction: j itself takes the update, as well as BR(j).
      const behind = at(opposite.reachable, j);
      at(reachable, j).addAll(kept);
      for (let e = behind.next(); e >= 0; e = behind.next(e + 1)) at(reachable, e).addAll(kept);
    }
  }
}
