// Listens on a kernel's HTTP port. The kernel only accepts connections: the HTTP process reads them.
import { createServer, type Socket } from "node:net";
import type { Address } from "../../core/cluster.js";
import { httpAddresses } from "../../core/config/http.js";
import { findHost } from "../../core/config/index.js";
import type { Log } from "../../core/log.js";
import { HttpSupervisor } from "./http-supervisor.js";
import type { HttpSetup } from "./messages.js";

const RETRY_MS = 2000;

/** Returns the function that stops it. */
export function listenForHttp(setup: HttpSetup, logger: Log): () => void {
  const { config } = setup.loaded;
  if (config.http?.enabled === false) return () => {};
  const supervisor = new HttpSupervisor(setup, logger);
  const scheme = config.http?.tls ? "https" : "http";
  const closers = httpAddresses(config, findHost(config, setup.hostName)).map((address) =>
    listen(scheme, address, logger, (socket) => supervisor.admit(socket)),
  );
  return () => {
    for (const close of closers) close();
    supervisor.close();
  };
}

function listen(scheme: string, { ip, port }: Address, logger: Log, onSocket: (socket: Socket) => void): () => void {
  const url = `${scheme}://${ip}:${port}`;
  const server = createServer({ pauseOnConnect: true, noDelay: true }, onSocket).unref();
  let retry: NodeJS.Timeout | undefined;
  const warn = (why: string | undefined): void => {
    const advice =
      why === "EADDRNOTAVAIL" ? "It is served once the address is up" : "Free the port, or set port under [http]";
    logger.warn({ url }, `cannot serve ${url} (${why}); going on without it. ${advice}`);
  };
  server.on("listening", () => logger.info({ url }, `serving ${url}; "idps console" prints a link to the console`));
  server.on("error", (error: NodeJS.ErrnoException) => {
    if (server.listening) return;
    if (!retry) warn(error.code);
    retry = setTimeout(() => server.listen(port, ip), RETRY_MS).unref();
  });
  if (port > 0xffff) warn("there is no such port");
  else server.listen(port, ip);
  return () => {
    clearTimeout(retry);
    server.close();
  };
}
