import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { type ConnectionOptions, connect, createServer, type TLSSocket } from "node:tls";
import { expect, it, onTestFinished } from "vitest";
import { tlsPeers } from "../../../client/group/peer-network.js";
import { credentialsFor } from "../../../client/transport/dial.js";
import { readKey } from "../../../core/config/index.js";
import { CLIENT_PROTOCOL_VERSION, statePacket } from "../../../protocol/packets.js";
import { scratchFolder } from "../../support/cli.js";
import { newCluster, startAll } from "../../support/cluster.js";
import { run } from "../../support/http.js";

function certificate() {
  const dir = scratchFolder();
  const [key, cert] = [join(dir, "key.pem"), join(dir, "cert.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=127.0.0.1";
  const rest = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert];
  execFileSync("openssl", [...request.split(" "), ...rest], { stdio: "ignore" });
  return { path: cert, key: readFileSync(key), cert: readFileSync(cert) };
}

it("sends nothing to a server with a certificate in place of the key, whatever the environment trusts", async () => {
  const { loaded } = await newCluster({ hosts: 1 });
  const { path, key, cert } = certificate();
  const { hosts } = loaded.config;
  const state = { host: 1, sequencer: 1, term: 1, serving: true, busy: false, members: hosts, lockRules: 0 };
  let [calls, bytes] = [0, 0];
  for (const { ip, port } of hosts[0]?.addresses ?? []) {
    const server = createServer({ key, cert }, (socket) => {
      socket.on("error", () => {}).write(statePacket({ ...state, version: CLIENT_PROTOCOL_VERSION }));
      socket.on("data", (chunk: Buffer) => {
        bytes += chunk.length;
      });
    });
    server.on("connection", () => calls++).listen(port, ip);
    onTestFinished(() => void server.close());
    await once(server, "listening");
  }

  const environments = [
    ["NODE_TLS_REJECT_UNAUTHORIZED=0"],
    [`NODE_EXTRA_CA_CERTS=${path}`],
    [`SSL_CERT_FILE=${path}`, "NODE_OPTIONS=--use-openssl-ca"],
  ];
  for (const environment of environments) {
    for (const line of ["call Box/a get --timeout 1.5", "status", "doctor"]) {
      const before = calls;
      const idps = [process.execPath, "dist/cli/main.js", "--config", loaded.path];
      const { out } = await run("env", [...environment, ...idps, ...line.split(" ")]);
      expect({ line, bytes }).toEqual({ line, bytes: 0 });
      expect(calls).toBeGreaterThan(before);
      expect(out).toContain(line === "status" ? "down" : "did not prove the");
    }
  }
});

it("lets nobody in to a kernel or a group's member by a certificate, a made-up identity or an earlier session", async () => {
  const { loaded } = await startAll(await newCluster({ hosts: 1 }));
  const member = await tlsPeers(credentialsFor(loaded, "client")).listen("127.0.0.1", (wire) => {
    wire.send(Buffer.from("welcome"));
    return { onPacket() {}, onActivity() {}, onClose() {} };
  });
  onTestFinished(() => member.close());
  const { key, cert } = certificate();

  for (const { ip, port } of [member.address, loaded.config.hosts[0]?.addresses[0] as { ip: string; port: number }]) {
    let session: Buffer | undefined;
    const isGreeted = (options: ConnectionOptions): Promise<boolean> =>
      new Promise((resolve) => {
        const socket: TLSSocket = connect({ host: ip, port, rejectUnauthorized: false, ...options });
        socket.on("session", (ticket: Buffer) => {
          session = ticket;
        });
        socket.on("error", () => {}).on("close", () => resolve(false));
        socket.on("data", () => {
          resolve(true);
          socket.end();
        });
      });
    const holding = (psk: Buffer, identity: string) => ({ pskCallback: () => ({ psk, identity }) });
    expect(await isGreeted(holding(readKey(loaded, "client"), "idps-client"))).toBe(true);
    expect(session).toBeDefined();
    expect(await isGreeted({ session })).toBe(false);
    expect(await isGreeted({ key, cert })).toBe(false);
    expect(await isGreeted(holding(Buffer.alloc(32), "idps-client"))).toBe(false);
    expect(await isGreeted(holding(Buffer.alloc(32), "somebody"))).toBe(false);
  }
});
