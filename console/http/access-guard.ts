// Checks a request's token, Host and Origin. With no cookies, a browser adds no credential to another site's request.
import { timingSafeEqual } from "node:crypto";
import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import type { LoadedConfig } from "../../core/config/index.js";
import { acceptedKeys, KEY_KINDS, type KeyKind } from "../../core/config/keys.js";
import { silentLog } from "../../core/log.js";
import { KeyRing } from "../../kernel/shell/key-ring.js";
import { tokenFrom } from "../token.js";
import { HttpError } from "./replies.js";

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

type Token = readonly [KeyKind, Buffer];

export class AccessGuard {
  private tokens: readonly Token[];
  private readonly underWay = new Set<IncomingMessage>();
  private readonly names: ReadonlySet<string>;

  constructor(loaded: LoadedConfig) {
    const keys = new KeyRing(loaded, silentLog);
    const derive = (): Token[] =>
      KEY_KINDS.flatMap((kind) =>
        acceptedKeys(keys.of(kind)).map((key): Token => [kind, Buffer.from(tokenFrom(key, loaded.config.id))]),
      );
    this.tokens = derive();
    keys.follow(() => {
      this.tokens = derive();
      // A stream could otherwise outlast its token for ever.
      for (const request of this.underWay) if (!this.kindOf(request)) request.socket.destroy();
    });
    this.names = new Set(["localhost", ...(loaded.config.http?.names ?? [])].map((name) => name.toLowerCase()));
  }

  /** `isProbe`: the request is for a health route, which load balancers ask over HTTP/1.0 with no Host. */
  checkSite({ headers }: IncomingMessage, isProbe: boolean): void {
    // A browser always sends Host.
    if (isProbe && headers.host === undefined && headers.origin === undefined) return;
    const host = headers.host?.toLowerCase() ?? "";
    const name = host.replace(/:\d+$/, "").replace(/^\[(.*)\]$/, "$1");
    // Another site can point a name of its own at this address, and is then of the same origin. An IP address is safe.
    if (!isIP(name) && !this.names.has(name)) {
      const advice = "Use its address, or add the name to names under [http].";
      throw new HttpError(403, "FORBIDDEN", `This kernel does not answer to the name in the Host header. ${advice}`);
    }
    const origin = headers.origin?.toLowerCase();
    if (origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`)
      throw new HttpError(403, "FORBIDDEN", "Pages of other sites may not use this kernel.");
  }

  private kindOf({ headers }: IncomingMessage): KeyKind | undefined {
    const given = Buffer.from(/^bearer +(\S+)$/i.exec(headers.authorization ?? "")?.[1] ?? "");
    return this.tokens.find(([, token]) => token.length === given.length && timingSafeEqual(token, given))?.[0];
  }

  /** The key that the request's token was derived from. Until it is `over`, the request ends if that key is retired. */
  rightsOf(request: IncomingMessage, over: AbortSignal): KeyKind {
    const kind = this.kindOf(request);
    if (kind) {
      this.underWay.add(request);
      over.addEventListener("abort", () => this.underWay.delete(request));
      return kind;
    }
    const message = 'The token is missing or wrong. Send "Authorization: Bearer TOKEN"; "idps token" prints it.';
    throw new HttpError(401, "BAD_KEY", message, { "www-authenticate": "Bearer" });
  }
}
