import { timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import type { KeyKind, LoadedConfig } from "../core/config/index.js";
import { Refusal } from "./replies.js";
import { tokenOf } from "./token.js";

/** On every response. The page may load only its own files, and can turn no text into markup. */
export const SAFETY_HEADERS: Readonly<Record<string, string>> = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  "x-content-type-options": "nosniff",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "cache-control": "no-store",
};

/** Decides who may ask. There are no cookies, so a browser adds no credential to another site's request. */
export class Guard {
  private readonly tokens: readonly (readonly [KeyKind, Buffer])[];
  private readonly names: ReadonlySet<string>;

  constructor(loaded: LoadedConfig) {
    this.tokens = (["client", "cluster"] as const).map((kind) => [kind, Buffer.from(tokenOf(loaded, kind))]);
    this.names = new Set(["localhost", ...(loaded.config.http?.names ?? [])].map((name) => name.toLowerCase()));
  }

  /** `isProbe`: the request is for a health route, which load balancers ask over HTTP/1.0 with no Host. */
  checkSite({ headers }: IncomingMessage, isProbe: boolean): void {
    // A browser always sends Host.
    if (isProbe && headers.host === undefined && headers.origin === undefined) return;
    const host = headers.host?.toLowerCase() ?? "";
    const name = host.replace(/:\d+$/, "").replace(/^\[(.*)\]$/, "$1");
    // Another site can point a name of its own at this address, and is then of the same origin. A bare address it cannot.
    if (!isIP(name) && !this.names.has(name)) {
      const advice = "Use its address, or add the name to names under [http].";
      throw new Refusal(403, "FORBIDDEN", `This kernel does not answer to the name in the Host header. ${advice}`);
    }
    const origin = headers.origin?.toLowerCase();
    if (origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`)
      throw new Refusal(403, "FORBIDDEN", "Pages of other sites may not use this kernel.");
  }

  /** The key that the request's token was derived from. */
  rightsOf({ headers }: IncomingMessage): KeyKind {
    const given = Buffer.from(/^bearer +(\S+)$/i.exec(headers.authorization ?? "")?.[1] ?? "");
    const match = this.tokens.find(([, token]) => token.length === given.length && timingSafeEqual(token, given));
    if (match) return match[0];
    const message = 'The token is missing or wrong. Send "Authorization: Bearer TOKEN"; "idps token" prints it.';
    throw new Refusal(401, "BAD_KEY", message, { "www-authenticate": "Bearer" });
  }
}
