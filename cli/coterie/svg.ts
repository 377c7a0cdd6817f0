// Draws a graph as SVG, and below it a small copy for each quorum with the members marked.
import { printable } from "../../core/text.js";
import type { Coterie } from "../../coterie/index.js";
import type { Edge } from "../../coterie/network.js";
import { count, wrap } from "../common/output.js";
import { layOut, type Point } from "./layout.js";

export interface QuorumPanel {
  readonly title: string;
  readonly quorums: Coterie;
}

export interface Picture {
  readonly legend: string;
  readonly nodes: readonly { readonly name: string; readonly votes: boolean; readonly note?: string }[];
  readonly edges: readonly Edge[];
  readonly panels: readonly QuorumPanel[];
}

/** Some elements, and the room that they take. */
interface Block {
  readonly markup: string;
  readonly width: number;
  readonly height: number;
}

const [INK, FAINT, MARK, PALE] = ["#1c2430", "#98a2b0", "#0b62c4", "#dceafb"];
const MARGIN = 24;
const LEAST_WIDTH = 900;
const LINE = 16;
const TILE_WIDTH = 180;
const TILE_MOST_HEIGHT = 130;
const MOST_TILES = 20;

/** XML cannot hold control characters or the last two code points of the BMP, even as references. */
function escaped(text: string): string {
  return printable(text)
    .replace(/[\ufffe\uffff]/g, "\ufffd")
    .replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
}

/** No font is known, so this errs on the wide side. East Asian characters are square. */
function textWidth(text: string, size: number): number {
  return [...printable(text)].reduce((sum, char) => sum + (char >= "\u2e80" ? size : 0.62 * size), 0);
}

const px = (length: number): string => String(Math.round(length * 10) / 10);
const moved = (x: number, y: number, markup: string) => `<g transform="translate(${px(x)} ${px(y)})">${markup}</g>\n`;

function text(x: number, y: number, content: string, attributes = ""): string {
  return `<text x="${px(x)}" y="${px(y)}"${attributes && ` ${attributes}`}>${escaped(content)}</text>`;
}

function links(edges: readonly Edge[], points: readonly Point[], attributes: string): string {
  const end = (node: number): string => `${px(points[node]?.x ?? 0)} ${px(points[node]?.y ?? 0)}`;
  const path = edges.map(({ from, to }) => `M${end(from)}L${end(to)}`).join("");
  return path && `<path d="${path}" fill="none" ${attributes}/>`;
}

function shape({ x, y }: Point, votes: boolean, radius: number, fill: string): string {
  const paint = `fill="${fill}" stroke="${fill === "white" ? FAINT : MARK}"`;
  if (votes) return `<circle cx="${px(x)}" cy="${px(y)}" r="${radius}" ${paint}/>`;
  return `<rect x="${px(x - radius)}" y="${px(y - radius)}" width="${2 * radius}" height="${2 * radius}" ${paint}/>`;
}

function scaled(points: readonly Point[], factor: number): { points: Point[]; width: number; height: number } {
  const extent = (of: (point: Point) => number): number => factor * Math.max(...points.map(of));
  return {
    points: points.map(({ x, y }) => ({ x: x * factor, y: y * factor })),
    width: extent(({ x }) => x),
    height: extent(({ y }) => y),
  };
}

function wholeGraph({ nodes, edges }: Picture, places: readonly Point[]): Block {
  const widest = Math.max(...nodes.flatMap(({ name, note = "" }) => [textWidth(name, 13), textWidth(note, 11)]));
  const { points, width, height } = scaled(places, Math.max(90, widest + 24));
  const labels = nodes.map(({ name, note }, index) => {
    const { x, y } = points[index] as Point;
    return text(x, y + 27, name) + (note === undefined ? "" : text(x, y + 41, note, `font-size="11"`));
  });
  const [sure, fallible] = [edges.filter(({ up }) => up === 1), edges.filter(({ up }) => up < 1)];
  const stroke = `stroke="${FAINT}" stroke-width="1.5"`;
  const markup = [
    links(sure, points, stroke),
    links(fallible, points, `${stroke} stroke-dasharray="5 4"`),
    ...nodes.map(({ votes }, index) => shape(points[index] as Point, votes, 12, votes ? PALE : "white")),
    `<g text-anchor="middle" stroke="white" stroke-width="4" paint-order="stroke">${labels.join("\n")}</g>`,
  ];
  return { markup: moved(widest / 2 + 12, 14, markup.join("\n")), width: width + widest + 24, height: height + 64 };
}

function tile({ nodes, edges }: Picture, places: readonly Point[], quorum: readonly string[], width: number): Block {
  const whole = scaled(places, 1);
  const small = scaled(places, Math.min(40, (TILE_WIDTH - 40) / whole.width, TILE_MOST_HEIGHT / whole.height));
  const isMember = nodes.map(({ name, votes }) => votes && quorum.includes(name));
  const radius = nodes.length > 24 ? 2.5 : 5;
  const within = edges.filter(({ from, to }) => isMember[from] && isMember[to]);
  const graph = [
    links(edges, small.points, `stroke="#d3d9e1"`),
    links(within, small.points, `stroke="${MARK}" stroke-width="1.5"`),
    ...nodes.map(({ votes }, i) => shape(small.points[i] as Point, votes, radius, isMember[i] ? MARK : "white")),
  ];
  const words = quorum.map((name, index) => (index < quorum.length - 1 ? `${name},` : name));
  const lines = wrap(words, (line) => textWidth(line, 11) <= width - 12);
  const caption = lines.map((line, row) => text(0, small.height + 30 + row * LINE, line, `font-size="11"`));
  const height = small.height + 30 + caption.length * LINE;
  return { markup: moved(6, 8, graph.join("")) + caption.join(""), width, height };
}

function panelBlock(picture: Picture, places: readonly Point[], { title, quorums }: QuorumPanel, room: number): Block {
  const shown = quorums.slice(0, MOST_TILES);
  const width = Math.max(TILE_WIDTH, ...shown.flat().map((name) => textWidth(name, 11) + 24));
  const columns = Math.max(1, Math.floor(room / width));
  let markup = text(0, 14, title, `font-size="14" font-weight="bold"`);
  let y = 32;
  for (let first = 0; first < shown.length; first += columns) {
    const row = shown.slice(first, first + columns).map((quorum) => tile(picture, places, quorum, width));
    markup += row.map((block, column) => moved(column * width, y, block.markup)).join("");
    y += Math.max(...row.map(({ height }) => height)) + 6;
  }
  const more = quorums.length - shown.length;
  if (more > 0) markup += text(0, y + 6, `and ${count(more)} more`);
  return { markup, width: Math.max(width, textWidth(title, 15)), height: y + (more > 0 ? LINE : 0) };
}

export function svgOf(picture: Picture): string {
  const names = picture.nodes.map(({ name }) => name);
  const places = layOut(names, picture.edges);
  const graph = wholeGraph(picture, places);
  const room = Math.max(LEAST_WIDTH, graph.width);
  const blocks = [
    { markup: text(0, 10, picture.legend), width: room, height: 10 },
    { ...graph, markup: moved((room - graph.width) / 2, 0, graph.markup) },
    ...picture.panels.map((panel) => panelBlock(picture, places, panel, room)),
  ];
  let [body, y] = ["", MARGIN];
  for (const { markup, height } of blocks) {
    body += moved(MARGIN, y, markup);
    y += height + MARGIN;
  }
  const [width, height] = [Math.max(...blocks.map((block) => block.width)) + 2 * MARGIN, y].map(Math.ceil);
  const size = `width="${width}" height="${height}"`;
  const font = `font-family="sans-serif" font-size="13" fill="${INK}"`;
  return `<svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 ${width} ${height}" ${font}>
<rect ${size} fill="white"/>
${body}</svg>
`;
}
