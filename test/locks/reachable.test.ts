import { expect, it } from "vitest";
import { ReachableGraph } from "../../dist/index.js";
import { walk } from "./graph-walk.js";

it("keeps all four sets equal to a plain search through random changes", () => {
  const seen = Array.from({ length: 20 }, (_, seed) => walk(seed, 1000));
  for (const what of ["added", "refused", "removed"])
    expect(Math.min(...seen.map((one) => one[what]))).toBeGreaterThan(0);
});

it("keeps what is still reached another way, where the paper's steps to the letter lose it", () => {
  const graph = new ReachableGraph();
  for (const [from, to] of ["ZA", "AB", "AC", "BC"]) graph.addEdge(from, to);
  expect(graph.between("Z", "C").sort()).toEqual(["A", "B", "C", "Z"]);
  graph.removeEdge("A", "B");
  expect(graph.forwardReachable("Z").sort()).toEqual(["A", "C"]);
  expect(graph.backwardReachable("C").sort()).toEqual(["A", "B", "Z"]);
  expect([graph.wouldCycle("C", "Z"), graph.wouldCycle("B", "Z")]).toEqual([true, false]);
});

it("reuses slots, and has no small ceiling", () => {
  const graph = new ReachableGraph();
  for (let round = 0; round < 3; round++) {
    for (let node = 0; node < 20_000; node += 2) graph.addEdge(`${round} ${node}`, `${round} ${node + 1}`);
    expect(graph.size).toBe(20_000);
    for (let node = 0; node < 20_000; node += 2) graph.removeNode(`${round} ${node}`);
  }
  expect([graph.size, graph.capacity]).toEqual([0, 20_000]);
});
