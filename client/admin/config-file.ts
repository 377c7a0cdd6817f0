// Adds a host to cluster.toml, or removes one, and keeps the user's comments and layout.
import { chmodSync } from "node:fs";
import type { HostConfig } from "../../core/cluster.js";
import { replaceFile } from "../../core/config/files.js";
import { checkText, findHost, type LoadedConfig, parseConfig, readConfigFile } from "../../core/config/load.js";
import { outline, type Statement, startsWith } from "../../core/config/outline.js";
import type { FileConfig } from "../../core/config/rules.js";
import { renderHost } from "../../core/config/template.js";
import { badInput, IdpsError } from "../../core/errors.js";
import { printable, quote } from "../../core/text.js";

export function addHostToFile(loaded: LoadedConfig, host: HostConfig): LoadedConfig {
  return rewrite(loaded, `add ${quote(host.name)}`, (text) => `${text.trimEnd()}\n\n${renderHost(host)}`);
}

/** Takes out the host's own lines, keeps every comment line, and retires the host's id. */
export function removeHostFromFile(loaded: LoadedConfig, name: string): LoadedConfig {
  return rewrite(loaded, `remove ${quote(name)}`, (text, config, statements) => {
    const host = findHost(config, name);
    if (config.hosts.length === 1) throw badInput(`cannot remove ${quote(name)}: it is the last host.`);
    const table = ["hosts", config.hosts.indexOf(host)];
    const lines: (string | undefined)[] = text.split("\n");
    for (const { path, isHeader, firstLine, lastLine } of statements) {
      if (!startsWith(path, table) && path[0] !== "retired_ids") continue;
      for (let i = firstLine - 1; i < lastLine; i++) if (!/^\s*#/.test(lines[i] ?? "")) lines[i] = undefined;
      if (isHeader && lines[firstLine - 2] === "") lines[firstLine - 2] = undefined;
    }

    const retired = `retired_ids = [${[...(config.retiredIds ?? []), host.id].join(", ")}]`;
    const lastLineOf = (key: string) => statements.find(({ path }) => path[0] === key)?.lastLine;
    const old = lastLineOf("retired_ids");
    if (old === undefined) {
      lines.splice(lastLineOf("id") ?? 0, 0, "", "# The ids of removed hosts. None is ever used again.", retired);
    } else {
      const comment = /\s*#.*/.exec(text.split("\n")[old - 1] ?? "")?.[0] ?? "";
      lines[old - 1] = retired + comment;
    }
    return lines.filter((line) => line !== undefined).join("\n");
  });
}

type Edit = (text: string, config: FileConfig, statements: readonly Statement[]) => string;

function rewrite(loaded: LoadedConfig, action: string, edit: Edit): LoadedConfig {
  // Read afresh, so that what the user changed since `loaded` is kept.
  const { text, bytes } = readConfigFile(loaded.path);
  const config = parseConfig(text, loaded.path);
  const statements = outline(text);
  const refuse = (why: string) => new IdpsError("BAD_CONFIG", `${printable(loaded.path)}: cannot ${action}: ${why}`);
  if (!statements.some(({ path, isHeader }) => isHeader && path[0] === "hosts")) {
    throw refuse("the hosts are an inline list. Write one [[hosts]] table for each.");
  }
  const edited = edit(text, config, statements);
  const result = checkText(edited, loaded.path);
  if ("problem" in result) throw refuse(result.problem.message);
  const written = bytes.includes("\r") ? edited.replaceAll("\n", "\r\n") : edited;
  replaceFile(loaded.path, written, 0o666, (draft, old) => chmodSync(draft, old.mode));
  return { ...loaded, config: result.config };
}
