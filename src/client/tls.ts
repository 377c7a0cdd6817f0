import { connect, createSecureContext } from "node:tls";
import { IdpsError, Malformed } from "../core/errors.js";
import { KEY_IDENTITY, PacketSplitter, TLS_OPTIONS } from "../kernel/serve/protocol.js";
import type { Dial } from "./transport.js";

export interface Credentials {
  readonly kind: "cluster" | "client";
  readonly key: Buffer;
}

const LINGER_MS = 200;

export function tlsDial({ kind, key }: Credentials): Dial {
  // No authority is trusted: a server proves itself with the key or not at all.
  const secureContext = createSecureContext({ ...TLS_OPTIONS, ca: [] });
  const pskCallback = (): { psk: Buffer; identity: string } => ({ psk: key, identity: KEY_IDENTITY[kind] });

  return ({ ip, port }, _lan, events) => {
    const socket = connect({ host: ip, port, secureContext, pskCallback });
    const splitter = new PacketSplitter();
    let open = true;
    const fail = (error: IdpsError): void => {
      socket.destroy();
      if (open) events.onClose(error);
      open = false;
    };
    const unavailable = (why: string): void => fail(new IdpsError("UNAVAILABLE", `${ip}:${port} ${why}`));
    const onPacket = (packet: Buffer): void => {
      if (open) events.onPacket(packet);
    };

    socket.setNoDelay(true);
    socket.on("data", (chunk: Buffer) => {
      try {
        if (open) events.onActivity();
        splitter.push(chunk, onPacket);
      } catch (error) {
        if (!(error instanceof Malformed)) throw error;
        unavailable(`broke the protocol: ${error.message}`);
      }
    });
    socket.on("error", (error: NodeJS.ErrnoException) => {
      // With a write waiting for the handshake, the code is just EPROTO and only the message names the alert.
      if (!/alert.(illegal.parameter|decrypt.error)/i.test(`${error.code} ${error.message}`)) {
        unavailable(
          error.code === "ECONNREFUSED" ? "has no kernel listening" : `failed (${error.code ?? error.message})`,
        );
        return;
      }
      const advice = `Copy ${kind}.key from the folder that "idps init" wrote for this cluster.`;
      fail(new IdpsError("BAD_KEY", `The kernel at ${ip}:${port} does not accept this ${kind} key. ${advice}`));
    });
    socket.on("close", () => unavailable("closed the connection"));

    return {
      localIp: () => socket.localAddress,
      send(packet) {
        if (socket.writable) socket.write(packet);
      },
      close() {
        open = false;
        if (socket.connecting) socket.destroy();
        // What was written last should still arrive, but a dead peer must not keep the process alive.
        else socket.end().unref();
        setTimeout(() => socket.destroy(), LINGER_MS).unref();
      },
    };
  };
}
