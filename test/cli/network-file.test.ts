import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { readNetwork } from "../../cli/coterie/files.js";
import { scratchFolder } from "../support/cli.js";

it.each([
  ["my net.json", '{\n"hosts": {\n"linsk": 0.9 },\n"linsk": []\n}', ':4: unknown key "linsk". Did you mean "links"?'],
  ["my net.toml", "# linsk\nhosts = { a = 0.9 }\nlinsk = []\n", ':3: unknown key "linsk". Did you mean "links"?'],
  ["my net.toml", "links = []\n\n[host]\na = 0.9\n", ':3: unknown key "host". Did you mean "hosts"?'],
])("gives the line of a misspelt key in %s, as Windows saves it", (name, text, message) => {
  const path = join(scratchFolder(), name);
  writeFileSync(path, `\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le");
  expect(() => readNetwork(path)).toThrow(name + message);
});
