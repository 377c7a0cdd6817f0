// Fails when an import points up or sideways in the layout, or when files import each other in a circle.
// Usage: node scripts/check-imports.mjs [PROJECT_ROOT]
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join, posix, sep } from "node:path";
import { fileURLToPath } from "node:url";
import { parse } from "@babel/parser";

/** Top layer first. A file may import from its own folder, and from the layers below. */
const LAYERS = [
  ["cli"],
  ["console"],
  ["sim"],
  ["index.ts"],
  ["client", "kernel"],
  ["protocol"],
  ["objects"],
  ["locks"],
  ["lan"],
  ["coterie"],
  ["core"],
];

/** Folders at the top that hold no source of the product. */
const BESIDE = ["bench", "clients", "dist", "docs", "examples", "model", "node_modules", "scripts", "test"];

const root = process.argv[2] ?? fileURLToPath(new URL("..", import.meta.url));
const topOf = (file) => file.split("/")[0];
const layerOf = (file) => LAYERS.findIndex((names) => names.includes(topOf(file)));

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
  // Of a template, the fixed start is enough to tell the layer.
  const text = source?.type === "TemplateLiteral" ? source.quasis[0].value.cooked : source?.value;
  if (typeof text === "string") yield { text, line: source.loc.start.line };
  for (const child of Object.values(node).flat()) if (typeof child?.type === "string") yield* specifiers(child);
}

function importsOf(file) {
  const options = { sourceType: "module", plugins: ["typescript"], createImportExpressions: true, errorRecovery: true };
  return [...specifiers(parse(readFileSync(join(root, file), "utf8"), options).program)].flatMap(({ text, line }) => {
    if (text === "idps") return [{ target: "index.ts", line }];
    if (!text.startsWith(".")) return [];
    return [{ target: posix.join(posix.dirname(file), text).replace(/\.([cm]?)js$/, ".$1ts"), line }];
  });
}

const problems = [];
const graph = new Map();
const files = readdirSync(root, { withFileTypes: true })
  .filter((entry) => entry.isDirectory() && !entry.name.startsWith(".") && !BESIDE.includes(entry.name))
  .flatMap(({ name }) => readdirSync(join(root, name), { recursive: true }).map((file) => join(name, file)))
  .map((name) => name.split(sep).join("/"));
if (existsSync(join(root, "index.ts"))) files.push("index.ts");
for (const file of files.filter((name) => /\.[cm]?ts$/.test(name)).sort()) {
  if (layerOf(file) < 0) problems.push(`${file} is in no layer: move it, or add its folder to LAYERS`);
  try {
    graph.set(file, importsOf(file));
  } catch (error) {
    problems.push(`${file} cannot be parsed: ${error.message}`);
  }
  for (const { target, line } of graph.get(file) ?? []) {
    const rise = layerOf(file) - layerOf(target);
    if (layerOf(file) < 0 || topOf(target) === topOf(file)) continue;
    if (layerOf(target) < 0) problems.push(`${file}:${line} imports from ${target}, which is in no layer`);
    else if (rise >= 0) problems.push(`${file}:${line} imports ${rise > 0 ? "upwards" : "sideways"}, from ${target}`);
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
