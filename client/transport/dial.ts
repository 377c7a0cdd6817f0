// Dials a kernel over TLS, with a pre-shared key.
import { connect, createSecureContext, type TLSSocket } from "node:tls";
import type { Address } from "../../core/cluster.js";
import { hasKey, type KeyKind, type LoadedConfig, latestKeys } from "../../core/config/index.js";
import { IdpsError, Malformed } from "../../core/errors.js";
import { identitiesOf, TLS_OPTIONS } from "../../core/psk.js";
import { PacketSplitter } from "../../protocol/packets.js";

interface PipeEvents {
  onPacket(packet: Buffer): void;
  /** Bytes came, if not yet a whole packet. */
  onActivity(): void;
  /** Said once, and not after `close`. The code is BAD_KEY if the two ends hold different keys. */
  onClose(error: IdpsError): void;
}

/** An ordered, reliable connection: TLS, or the simulator's. */
export interface Pipe {
  send(packet: Buffer): void;
  close(): void;
  /** The address of this end, once it is connected. */
  localIp?(): string | undefined;
}

export type Dial = (address: Address, lan: number, events: PipeEvents) => Pipe;

export interface Credentials {
  readonly kind: KeyKind;
  /** Those that are good now, the oldest first: one, or two while the key is being changed. */
  keys(): readonly Buffer[];
  /** The cluster's file that they lie beside. A client follows both. */
  readonly loaded?: LoadedConfig;
}

/** The client key if that will do, unless only the cluster key is at hand. */
export function credentialsFor(loaded: LoadedConfig, need: KeyKind): Credentials {
  const kind = need === "client" && !hasKey(loaded, "client") && hasKey(loaded, "cluster") ? "cluster" : need;
  return { kind, keys: latestKeys(loaded, kind), loaded };
}

export const dialWith = (loaded: LoadedConfig, need: KeyKind): Dial => tlsDial(credentialsFor(loaded, need));

const LINGER_MS = 200;
const KEY_REFUSED = /alert.(illegal.parameter|decrypt.error|handshake.failure)/i;

export function tlsDial({ kind, keys }: Credentials): Dial {
  // No authority is trusted: a server proves itself with the key or not at all.
  const secureContext = createSecureContext({ ...TLS_OPTIONS, ca: [] });

  return ({ ip, port }, _lan, events) => {
    const untried = identitiesOf(kind, keys());
    const splitter = new PacketSplitter();
    /** What is sent waits here until the peer has proved the key. */
    let held: Buffer[] | undefined = [];
    let open = true;
    let socket: TLSSocket;

    const fail = (error: IdpsError): void => {
      socket.destroy();
      if (open) events.onClose(error);
      open = false;
    };
    const unavailable = (why: string): void => fail(new IdpsError("UNAVAILABLE", `${ip}:${port} ${why}`));
    const onPacket = (packet: Buffer): void => {
      if (open) events.onPacket(packet);
    };
    const onData = (chunk: Buffer): void => {
      try {
        if (open) events.onActivity();
        splitter.push(chunk, onPacket);
      } catch (error) {
        if (!(error instanceof Malformed)) throw error;
        unavailable(`broke the protocol: ${error.message}`);
      }
    };
    const onSecure = (): void => {
      // TLS counts a handshake on a pre-shared key as a resumption, and this end offers nothing else to resume.
      if (!socket.isSessionReused() || socket.getPeerCertificate()?.raw) {
        unavailable(`is not of this cluster: it showed a certificate, and did not prove the ${kind} key`);
        return;
      }
      for (const packet of held ?? []) socket.write(packet);
      held = undefined;
      socket.on("data", onData);
    };
    const onError = ({ code, message }: NodeJS.ErrnoException): void => {
      const isRefused = held && KEY_REFUSED.test(`${code} ${message}`);
      if (isRefused && open && untried.length > 0) shakeHands();
      else if (isRefused) {
        const advice = `Copy ${kind}.key from a host of this cluster.`;
        fail(new IdpsError("BAD_KEY", `The kernel at ${ip}:${port} does not accept this ${kind} key. ${advice}`));
      } else if (code === "ECONNREFUSED") unavailable("has no kernel listening");
      else if (held && (code === "ECONNRESET" || code === "EPIPE"))
        unavailable("hung up before the handshake, as a kernel does that has no room for more clients");
      else unavailable(`failed (${code ?? message})`);
    };
    const shakeHands = (): void => {
      const [identity, psk] = untried.pop() as [string, Buffer];
      // Node's verdict on a certificate depends on the environment, so `onSecure` judges instead.
      const attempt = connect({
        host: ip,
        port,
        secureContext,
        rejectUnauthorized: false,
        pskCallback: () => ({ psk, identity }),
      });
      socket = attempt.setNoDelay(true);
      attempt.on("secureConnect", onSecure);
      attempt.on("error", (error) => attempt === socket && onError(error));
      attempt.on("close", () => attempt === socket && unavailable("closed the connection"));
    };
    shakeHands();

    return {
      localIp: () => socket.localAddress,
      send(packet) {
        if (held) held.push(packet);
        else if (socket.writable) socket.write(packet);
      },
      close() {
        open = false;
        if (held) socket.destroy();
        // What was written last should still arrive, but a dead peer must not keep the process alive.
        else socket.end().unref();
        setTimeout(() => socket.destroy(), LINGER_MS).unref();
      },
    };
  };
}
