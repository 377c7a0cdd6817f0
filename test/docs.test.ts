import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";

const NOT_OURS = /^(\.|node_modules$|dist$)/;

function filesUnder(dir: string): string[] {
  return readdirSync(dir, { withFileTypes: true })
    .filter(({ name }) => !NOT_OURS.test(name))
    .flatMap((entry) => (entry.isDirectory() ? filesUnder(join(dir, entry.name)) : join(dir, entry.name)));
}

const PAGES = ["README.md", "CONTRIBUTING.md", ...filesUnder("docs").filter((file) => file.endsWith(".md"))];

const matchesOf = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, match]) => match);
const proseOf = (page: string) => readFileSync(page, "utf8").replace(/^```.*?^```$/gms, "");

/** The anchors that GitHub makes of a page's headings. */
function anchorsOf(page: string): string[] {
  return matchesOf(proseOf(page), /^#+ (.*)$/gm).map((heading) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
}

function leadsSomewhere(page: string, link: string): boolean {
  const [path, anchor] = link.split("#");
  const target = path ? join(dirname(page), path) : page;
  return existsSync(target) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

it.each(PAGES)("every relative link in %s leads to a file, and to its heading", (page) => {
  const links = matchesOf(proseOf(page), /\]\(([^)\s]+)\)/g).filter((link) => !/^\w+:/.test(link));
  expect(links.filter((link) => !leadsSomewhere(page, link))).toEqual([]);
});

it("has every page that a source file, script or test names", () => {
  const missing = filesUnder(".")
    .filter((file) => /\.(ts|mjs|sh|pml|toml|html)$/.test(file))
    .flatMap((file) =>
      matchesOf(readFileSync(file, "utf8"), /\b(docs\/[\w/-]+\.md)/g)
        .filter((page) => !existsSync(page))
        .map((page) => `${file} names ${page}`),
    );
  expect(missing).toEqual([]);
});
