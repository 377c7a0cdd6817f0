// TLS with pre-shared keys, as clients speak it to kernels and to each other.
import { constants, createHmac, randomBytes } from "node:crypto";
import { createServer, type Server, type TLSSocket, type TlsOptions } from "node:tls";
import type { KeyKind } from "./config/keys.js";

/** Pre-shared keys in TLS 1.3 need a SHA-256 suite. */
export const TLS_OPTIONS = { minVersion: "TLSv1.3", ciphers: "TLS_AES_128_GCM_SHA256" } as const;
const HANDSHAKE_MS = 5000;

/** Names a key, and gives nothing of it away. */
export function keyId(key: Buffer): string {
  return createHmac("sha256", key).update("idps key id").digest("hex").slice(0, 8);
}

/** The identities that a caller may give, with their keys. `keys` has the oldest first, which also goes by its kind alone. */
export function identitiesOf(kind: KeyKind, keys: readonly Buffer[]): [identity: string, key: Buffer][] {
  return keys.flatMap((key, index): [string, Buffer][] => {
    const named: [string, Buffer] = [`idps-${kind} ${keyId(key)}`, key];
    return index === 0 ? [named, [`idps-${kind}`, key]] : [named];
  });
}

/** The key that a caller has shown to hold. */
export interface Proof {
  readonly kind: KeyKind;
  readonly key: Buffer;
}

interface KeyServerOptions extends Pick<TlsOptions, "keepAlive" | "keepAliveInitialDelay"> {
  readonly kinds: readonly KeyKind[];
  /** Those that are good now, the oldest first. */
  keys(kind: KeyKind): readonly Buffer[];
  onProven(socket: TLSSocket, proof: Proof): void;
  onRefused?(): void;
}

/** A listener that passes on only those who prove a key in this very handshake. */
export function createKeyServer({ kinds, keys, onProven, onRefused, ...socketOptions }: KeyServerOptions): Server {
  const claims = new WeakMap<TLSSocket, Proof>();
  const server = createServer({
    ...TLS_OPTIONS,
    ...socketOptions,
    handshakeTimeout: HANDSHAKE_MS,
    noDelay: true,
    // A session ticket would outlive the key that earned it.
    secureOptions: constants.SSL_OP_NO_TICKET,
    pskCallback(socket, given) {
      claims.delete(socket);
      for (const kind of kinds) {
        const [, key] = identitiesOf(kind, keys(kind)).find(([identity]) => identity === given) ?? [];
        if (key) claims.set(socket, { kind, key });
      }
      // So that an unknown key fails as a wrong one does.
      return claims.get(socket)?.key ?? randomBytes(32);
    },
  });
  server.on("secureConnection", (socket) => {
    const proof = claims.get(socket);
    // The key may have been retired during the handshake.
    if (proof && keys(proof.kind).some((key) => key.equals(proof.key))) onProven(socket, proof);
    else socket.destroy();
  });
  server.on("tlsClientError", (error: NodeJS.ErrnoException, socket) => {
    // A healthy client dials every LAN and hangs up on the slower ones. That is no refusal.
    if (/^ERR_(SSL|TLS)_/.test(error.code ?? "")) onRefused?.();
    socket.destroy();
  });
  return server;
}
