// Serves the files of the console's page.
import { readFile } from "node:fs/promises";
import { HttpError, send } from "../http/replies.js";
import type { RouteContext } from "../http/requests.js";

const TYPES: Readonly<Record<string, string>> = {
  html: "text/html; charset=utf-8",
  css: "text/css; charset=utf-8",
  js: "text/javascript; charset=utf-8",
  svg: "image/svg+xml",
};

/** It admits no slash and one dot, so nothing outside the page's folder can be named. */
export const ASSET_PATH = /^\/(?:([a-z-]+)\.(css|js|svg))?$/;

/** Read once, so that slow readers do not hold a copy each. */
const files = new Map<string, Promise<Buffer>>();

export async function asset({ parts: [name, extension], response }: RouteContext): Promise<void> {
  const kind = extension || "html";
  const file = `${name || "index"}.${kind}`;
  const body =
    files.get(file) ??
    readFile(new URL(`../page/${file}`, import.meta.url)).catch(() => {
      files.delete(file);
      throw new HttpError(404, "NOT_FOUND", "The console has no such file.");
    });
  files.set(file, body);
  send(response, 200, TYPES[kind] as string, await body);
}
