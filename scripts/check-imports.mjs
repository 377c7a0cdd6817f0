// Fails when an import under src/ points up the layout, or when files import each other in a circle.
// Usage: node scripts/check-imports.mjs [PROJECT_ROOT]
import { readdirSync, readFileSync } from "node:fs";
import { join, posix, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { parse } from "@babel/parser";

/** Top floor first. A file may import from its own floor and those below. */
const FLOORS = [
  ["cli", "console"],
  ["sim"],
  ["index.ts"],
  ["client"],
  ["kernel"],
  ["objects"],
  ["locks"],
  ["lan"],
  ["coterie"],
  ["core"],
];

const src = join(process.argv[2] ?? fileURLToPath(new URL("..", import.meta.url)), "src");
const floorOf = (file) => FLOORS.findIndex((names) => names.includes(file.split("/")[0]));

function sourceOf(node) {
  switch (node.type) {
    case "ImportDeclaration":
    case "ImportExpression":
    case "ExportNamedDeclaration":
    case "ExportAllDeclaration":
      return node.source;
    case "TSImportType":
      return node.argument;
    case "TSExternalModuleReference":
      return node.expression;
    default:
      return undefined;
  }
}

function* specifiers(node) {
  const source = sourceOf(node);
  // Of a template, the fixed start is enough to tell the floor.
  const text = source?.type === "TemplateLiteral" ? source.quasis[0].value.cooked : source?.value;
  if (typeof text === "string") yield { text, line: source.loc.start.line };
  for (const child of Object.values(node).flat()) if (typeof child?.type === "string") yield* specifiers(child);
}

function importsOf(file) {
  const options = { sourceType: "module", plugins: ["typescript"], createImportExpressions: true, errorRecovery: true };
  return [...specifiers(parse(readFileSync(join(src, file), "utf8"), options).program)].flatMap(({ text, line }) => {
    if (text === "idps") return [{ target: "index.ts", line }];
    if (!text.startsWith(".")) return [];
    return [{ target: posix.join(posix.dirname(file), text).replace(/\.([cm]?)js$/, ".$1ts"), line }];
  });
}

const problems = [];
const graph = new Map();
const files = readdirSync(src, { recursive: true }).map((name) => name.split(sep).join("/"));
for (const file of files.filter((name) => /\.[cm]?ts$/.test(name)).sort()) {
  if (floorOf(file) < 0) problems.push(`src/${file} is on no floor: move it, or add its folder to FLOORS`);
  try {
    graph.set(file, importsOf(file));
  } catch (error) {
    problems.push(`src/${file} cannot be parsed: ${error.message}`);
  }
  for (const { target, line } of graph.get(file) ?? []) {
    const floor = floorOf(target);
    if (floor >= 0 && floor < floorOf(file)) problems.push(`src/${file}:${line} imports upwards, from src/${target}`);
  }
}

const finished = new Set();
function findCircles(file, trail) {
  if (trail.includes(file)) {
    problems.push(`import circle: ${[...trail.slice(trail.indexOf(file)), file].join(" -> ")}`);
  } else if (!finished.has(file)) {
    for (const target of new Set(graph.get(file)?.map((edge) => edge.target))) findCircles(target, [...trail, file]);
    finished.add(file);
  }
}
for (const file of graph.keys()) findCircles(file, []);

for (const problem of problems) console.error(problem);
process.exitCode = problems.length > 0 ? 1 : 0;
