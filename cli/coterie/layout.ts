// Places a graph's nodes for drawing, so that linked ones are near each other.
import { neighbourLists } from "../../coterie/graph.js";
import type { Edge } from "../../coterie/network.js";

export interface Point {
  x: number;
  y: number;
}

const ROUNDS = 120;

/** Links between each two nodes. Those that no path joins count as a little farther than the farthest. */
function hopCounts(next: readonly (readonly number[])[]): number[][] {
  const found = next.map((_, start) => {
    const hops = new Map([[start, 0]]);
    for (const [node, count] of hops) for (const to of next[node] ?? []) if (!hops.has(to)) hops.set(to, count + 1);
    return hops;
  });
  const apart = 1 + Math.max(...found.map((hops) => Math.max(...hops.values())));
  return found.map((hops) => next.map((_, node) => hops.get(node) ?? apart));
}

/** A circle in depth-first order, which already draws a ring or a tree without crossings. */
function onCircle(next: readonly (readonly number[])[]): Point[] {
  const places = new Map<number, number>();
  const visit = (node: number): void => {
    if (places.has(node)) return;
    places.set(node, places.size);
    for (const to of next[node] ?? []) visit(to);
  };
  for (const node of next.keys()) visit(node);
  return next.map((_, node) => {
    const angle = (2 * Math.PI * (places.get(node) as number)) / next.length;
    return { x: Math.sin(angle), y: -Math.cos(angle) };
  });
}

/** Stress majorisation: each node moves to where its distances from the others best match the hops to them. */
function relax(points: readonly Point[], hops: readonly (readonly number[])[]): void {
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, point] of points.entries()) {
      let [x, y, total] = [0, 0, 0];
      for (const [j, other] of points.entries()) {
        if (i === j) continue;
        const wanted = hops[i]?.[j] as number;
        const stretch = wanted / (Math.hypot(point.x - other.x, point.y - other.y) || 1);
        x += (other.x + (point.x - other.x) * stretch) / wanted ** 2;
        y += (other.y + (point.y - other.y) * stretch) / wanted ** 2;
        total += 1 / wanted ** 2;
      }
      point.x = x / total;
      point.y = y / total;
    }
  }
}

/** Stress alone puts nodes with the same neighbours, such as the switches of two LANs, almost on one spot. */
function spread(points: readonly Point[]): void {
  const least = Math.min(0.8, 2.4 / Math.sqrt(points.length));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [i, a] of points.entries()) {
      for (const b of points.slice(0, i)) {
        const push = (least - Math.hypot(a.x - b.x, a.y - b.y)) / 2;
        if (push <= 0) continue;
        const angle = Math.atan2(a.y - b.y, a.x - b.x);
        a.x += push * Math.cos(angle);
        a.y += push * Math.sin(angle);
        b.x -= push * Math.cos(angle);
        b.y -= push * Math.sin(angle);
      }
    }
  }
}

/** Turns the longest direction to the horizontal. */
function levelled(points: readonly Point[]): Point[] {
  const mean = (of: (point: Point) => number) => points.reduce((sum, point) => sum + of(point), 0) / points.length;
  const [cx, cy] = [mean(({ x }) => x), mean(({ y }) => y)];
  const skew = mean(({ x, y }) => (x - cx) * (y - cy));
  const excess = mean(({ x, y }) => (x - cx) ** 2 - (y - cy) ** 2);
  const angle = Math.atan2(2 * skew, excess) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map(({ x, y }) => ({ x: x * cos + y * sin, y: y * cos - x * sin }));
}

/** A place for each node, from (0, 0) rightwards and downwards, with the closest two about 1 apart. */
export function layOut(nodes: readonly string[], edges: readonly Edge[]): Point[] {
  const next = neighbourLists({ nodes, edges });
  const hops = hopCounts(next);
  let points = onCircle(next);
  // Where all are neighbours, only a circle keeps the links clear of the nodes.
  if (hops.some((row) => row.some((count) => count > 1))) {
    relax(points, hops);
    spread(points);
    points = levelled(points);
  }
  const gaps = points.map((a, i) => Math.min(...points.slice(0, i).map((b) => Math.hypot(a.x - b.x, a.y - b.y))));
  const unit = Math.min(2, ...gaps);
  const [left, top] = [Math.min(...points.map(({ x }) => x)), Math.min(...points.map(({ y }) => y))];
  return points.map(({ x, y }) => ({ x: (x - left) / unit, y: (y - top) / unit }));
}
