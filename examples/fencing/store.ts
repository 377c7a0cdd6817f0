// A file that only the newest holder of a lock can write. It knows nothing of idps but that tokens grow.
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createServer, type Server } from "node:http";
import { text } from "node:stream/consumers";

export function fencedStore(file: string): Server {
  const read = (): { token: string; text: string } =>
    existsSync(file) ? JSON.parse(readFileSync(file, "utf8")) : { token: "0", text: "" };

  return createServer(async (request, response) => {
    if (request.method !== "PUT") return response.end(read().text);
    const [token, body] = [String(request.headers["fencing-token"]), await text(request)];
    // Nothing may come between this check and the write, and the token is stored with what it guards.
    if (!/^\d+$/.test(token) || BigInt(token) < BigInt(read().token))
      return response.writeHead(409).end("Stale token.");
    writeFileSync(`${file}.new`, JSON.stringify({ token, text: body }), { flush: true });
    renameSync(`${file}.new`, file);
    return response.writeHead(204).end();
  });
}
