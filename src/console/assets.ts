import { readFile } from "node:fs/promises";
import type { Exchange } from "./input.js";
import { Refusal, send } from "./replies.js";

const TYPES: Readonly<Record<string, string>> = {
  html: "text/html; charset=utf-8",
  css: "text/css; charset=utf-8",
  js: "text/javascript; charset=utf-8",
  svg: "image/svg+xml",
};

/** It admits no slash and one dot, so nothing outside the page's folder can be named. */
export const ASSET_PATH = /^\/(?:([a-z-]+)\.(css|js|svg))?$/;

export async function asset({ parts: [name, extension], response }: Exchange): Promise<void> {
  const kind = extension || "html";
  const body = await readFile(new URL(`page/${name || "index"}.${kind}`, import.meta.url)).catch(() => {
    throw new Refusal(404, "NOT_FOUND", "The console has no such file.");
  });
  send(response, 200, TYPES[kind] as string, body);
}
