// Bundles a user's file and its imports into the one script that is deployed, and explains what goes wrong.
import { readFile, realpath, stat } from "node:fs/promises";
import { isBuiltin, SourceMap } from "node:module";
import path from "node:path";
import { type BuildOptions, build, buildSync, type Loader, type Message, type OutputFile, type Plugin } from "esbuild";
import { IdpsError, messageOf } from "../../core/errors.js";
import { MAX_CODE_BYTES, MiB } from "../../core/limits.js";
import { decodeText } from "../../core/text.js";
import { type Rewritten, rewritePowers } from "../runner/sandbox/rewrite-powers.js";
import { EDITION_LINE, NO_IO } from "../runner/sandbox/sandbox.js";
import type { Bundle } from "../runner-messages.js";
import { badCode, inspectBundle } from "./inspect.js";
import { type Marked, mark, type Place } from "./marks.js";

const SCRIPT = /\.[cm]?[jt]sx?$/;
const FROM_CRYPTO = new Set(["randomUUID", "getRandomValues", "webcrypto", "default"]);

const OPTIONS = {
  bundle: true,
  write: false,
  format: "cjs",
  // Under "neutral", Node's built-ins fail to resolve, and so are reported with their place.
  platform: "neutral",
  mainFields: ["module", "main"],
  target: "es2022",
  supported: { "dynamic-import": false },
  external: ["idps", "node:crypto", "crypto"],
  define: { "process.env.NODE_ENV": '"production"' },
  // A tsconfig.json that happens to lie above the file must not change what its classes mean.
  tsconfigRaw: "{}",
  banner: { js: EDITION_LINE },
  keepNames: true,
  minifyWhitespace: true,
  // Node prints the whole line at which an async function overflows the stack.
  lineLimit: 200,
  outfile: "bundle.js",
  // It stays with whoever deploys.
  sourcemap: "external",
  sourcesContent: false,
  legalComments: "none",
  logLevel: "silent",
} satisfies BuildOptions;

function at(fileName: string, { line, column }: Place, problem: string): IdpsError {
  return badCode(`${fileName}:${line}:${column + 1}`, problem);
}

function loaderFor(fileName: string): Loader {
  if (!SCRIPT.test(fileName)) return "ts";
  return path.extname(fileName).replace(/^\.[cm]?/, "") as Loader;
}

function prepare(text: string, fileName: string): string {
  let marked: Marked;
  try {
    marked = mark(text, fileName);
  } catch (error) {
    const place = (error as { loc?: Place }).loc ?? { line: 1, column: 0 };
    throw at(fileName, place, `syntax error: ${messageOf(error).replace(/\.? \(\d+:\d+\)$/, "")}`);
  }
  const refused = marked.cryptoImports.find(({ name }) => !FROM_CRYPTO.has(name));
  if (!refused) return marked.text;
  const offered = "node:crypto gives objects only randomUUID and getRandomValues";
  const problem = `${refused.name} is not available: ${offered}. Use an npm package, or do it in a service.`;
  throw at(fileName, refused, problem);
}

/** Turns esbuild's first complaint into ours. `shown` maps its file names to those that the user knows. */
function explain(error: unknown, fileName: string, shown: (file: string) => string): IdpsError {
  const first = (error as { errors?: Message[] }).errors?.[0];
  const cause: unknown = first?.detail ?? error;
  if (cause instanceof IdpsError) return new IdpsError("BAD_CODE", cause.message);
  if (!first?.location) return badCode(fileName, `${first?.text ?? messageOf(error)}`);
  const missing = /^Could not resolve "(.*)"$/.exec(first.text)?.[1];
  let problem = first.text;
  if (missing !== undefined && isBuiltin(missing)) problem = `"${missing}" is not available: ${NO_IO}.`;
  else if (missing !== undefined) problem = `cannot find "${missing}". Check the path, or install the package.`;
  else if (problem.startsWith("Top-level await")) problem = "await is not available outside a method.";
  return at(shown(first.location.file), first.location, problem);
}

export interface MappedBundle extends Bundle {
  /** Turns frames in the bundle, as kernels log them, into FILE:LINE:COLUMN. */
  places(frames: string): string[];
}

function rewrite(bundled: string, fileName: string): Rewritten {
  try {
    return rewritePowers(bundled);
  } catch (error) {
    const problem = `with its imports it cannot be searched for ** and eval: ${messageOf(error)}`;
    throw badCode(fileName, `${problem}. Look for an import with very deep or very new syntax.`);
  }
}

function finish(files: readonly OutputFile[], fileName: string, shown: (file: string) => string): MappedBundle {
  const bundled = files.find((file) => file.path.endsWith(".js"))?.text ?? "";
  const rewritten = rewrite(bundled, fileName);
  const source = Buffer.from(rewritten.text);
  /** The line and column, from 0, that a frame had before the rewriting, which the source map knows nothing of. */
  const asBundled = (line: number, column: number): [number, number] => {
    const offset = rewritten.text.split("\n", line).reduce((sum, { length }) => sum + length + 1, column);
    const lines = bundled.slice(0, rewritten.originOf(offset)).split("\n");
    return [lines.length - 1, lines.at(-1)?.length ?? 0];
  };
  const places = (frames: string): string[] => {
    const map = new SourceMap(JSON.parse(files.find((file) => file.path.endsWith(".map"))?.text ?? ""));
    return [...frames.matchAll(/(\d+):(\d+)/g)].flatMap((frame) => {
      const [line, column] = asBundled(Number(frame[1]) - 1, Number(frame[2]) - 1);
      const entry = map.findEntry(line, column);
      if (!("originalSource" in entry) || entry.generatedLine !== line) return [];
      return [`${shown(decodeURI(entry.originalSource))}:${entry.originalLine + 1}:${entry.originalColumn + 1}`];
    });
  };
  if (source.length > MAX_CODE_BYTES) {
    const sizes = `${source.length} bytes, over the limit of ${MAX_CODE_BYTES / MiB} MiB`;
    throw badCode(fileName, `with its imports it takes ${sizes}. Import less, or move data to state.`);
  }
  return { source, places, types: inspectBundle(source, fileName, undefined, (frames) => places(frames)[0]) };
}

async function locate(file: string): Promise<string> {
  let problem = "it is not a file";
  try {
    if ((await stat(file)).isFile()) return await realpath(file);
  } catch (error) {
    problem = (error as NodeJS.ErrnoException).code === "ENOENT" ? "there is no such file" : messageOf(error);
  }
  throw badCode(file, `${problem}. Name the TypeScript or JavaScript file that exports your classes.`);
}

/** Bundles a file with all that it imports. Throws IdpsError BAD_CODE. `onSource` hears of each of the user's files. */
export async function bundleFile(file: string, onSource?: (path: string) => void): Promise<MappedBundle> {
  const entry = await locate(file);
  const directory = path.dirname(entry);
  const shown = (name: string): string => {
    const absolute = path.resolve(directory, name);
    return absolute === entry ? file : path.join(path.dirname(file), path.relative(directory, absolute));
  };
  const sources: Plugin = {
    name: "idps",
    setup(builder) {
      builder.onLoad({ filter: /./, namespace: "file" }, async ({ path: name }) => {
        const isCompiledPackage = name.split(path.sep).includes("node_modules") && loaderFor(name) === "js";
        const isJson = name.endsWith(".json");
        if (name !== entry && (isCompiledPackage || !(isJson || SCRIPT.test(name)))) return undefined;
        onSource?.(name);
        const text = decodeText(await readFile(name), shown(name));
        return isJson
          ? { contents: text, loader: "json" }
          : { contents: prepare(text, shown(name)), loader: loaderFor(name) };
      });
    },
  };
  const options = { ...OPTIONS, entryPoints: [entry], absWorkingDir: directory, plugins: [sources] };
  const { outputFiles } = await build(options).catch((error: unknown) => {
    throw explain(error, file, shown);
  });
  return finish(outputFiles, file, shown);
}

/** As `bundleFile`, for one text that imports nothing but idps and node:crypto. */
export function bundleSource(text: string, fileName: string): MappedBundle {
  let files: OutputFile[];
  try {
    const contents = prepare(decodeText(Buffer.from(text), fileName), fileName);
    files = buildSync({ ...OPTIONS, stdin: { contents, loader: loaderFor(fileName) } }).outputFiles;
  } catch (error) {
    throw explain(error, fileName, () => fileName);
  }
  return finish(files, fileName, () => fileName);
}
