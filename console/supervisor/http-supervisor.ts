// Passes a kernel's HTTP connections to a child process, which it starts for the first and ends when idle.
// There, no parsing, TLS or garbage collection can delay a heartbeat or end the kernel.
import { type ChildProcess, fork } from "node:child_process";
import type { Socket } from "node:net";
import { messageOf } from "../../core/errors.js";
import { type Log, rareReport } from "../../core/log.js";
import { handoverRoom } from "../../kernel/shell/clients/admission.js";
import { type FromServer, type HttpSetup, PULSE_MS, type ToServer } from "./messages.js";

const REFUSAL = JSON.stringify({
  error: { code: "OVERLOADED", outcome: "not-run", message: "Too many connections came at once. Try again." },
});
const REFUSAL_HEAD = `HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\nretry-after: 1\r\ncontent-type: application/json\r\ncontent-length: ${REFUSAL.length}\r\n\r\n`;
/** Refused connections that stay open for their request, which would otherwise be answered with a reset. */
const LINGER = { count: 4, ms: 1000 };
/** After a failure, so that a stream of requests cannot make a stream of processes. */
const PAUSE_MS = 2000;
/** Counted in the kernel's own ticks, so that a pause of the kernel is not held against the process. */
const MAX_SILENT_TICKS = 10;

interface Server {
  readonly child: ChildProcess;
  ready: boolean;
  sent: number;
  silentTicks: number;
}

export class HttpSupervisor {
  private server: Server | undefined;
  private readonly waiting = new Set<Socket>();
  private watch: NodeJS.Timeout | undefined;
  private pausedUntilMs = 0;
  private lingering = 0;
  private readonly room = handoverRoom();
  private readonly noteRefusal = rareReport((refused) =>
    this.logger.warn({ refused }, "HTTP: turning away connections that come faster than they can be taken"),
  );

  constructor(
    private readonly setup: HttpSetup,
    private readonly logger: Log,
  ) {}

  admit(socket: Socket): void {
    socket.on("error", () => socket.destroy());
    if (performance.now() < this.pausedUntilMs) {
      socket.destroy();
      return;
    }
    if (this.waiting.size >= this.room()) {
      this.refuse(socket);
      return;
    }
    this.waiting.add(socket);
    if (this.server?.ready) this.pass(this.server, socket);
    else if (!this.server) this.start();
  }

  private refuse(socket: Socket): void {
    this.noteRefusal();
    // Only the HTTP process can speak TLS.
    const isPlain = !this.setup.loaded.config.http?.tls;
    if (isPlain) socket.write(REFUSAL_HEAD + REFUSAL);
    if (!isPlain || this.lingering >= LINGER.count) {
      socket.destroy();
      return;
    }
    this.lingering++;
    socket.once("close", () => this.lingering--);
    socket.end().resume();
    setTimeout(() => socket.destroy(), LINGER.ms).unref();
  }

  private pass(server: Server, socket: Socket): void {
    server.sent++;
    server.child.send({ is: "connection" } satisfies ToServer, socket, (error) => {
      this.waiting.delete(socket);
      if (error) socket.destroy();
    });
  }

  private start(): void {
    try {
      const child = fork(new URL("../main.js", import.meta.url), {
        execArgv: [],
        stdio: ["ignore", "ignore", 2, "ipc"],
      });
      const server = { child, ready: false, sent: 0, silentTicks: 0 };
      const onEnd = (why: string): void => {
        if (this.server === server) this.fail(why);
      };
      this.server = server;
      this.watch = setInterval(() => {
        if (++server.silentTicks >= MAX_SILENT_TICKS) onEnd("killed, since it was frozen");
      }, PULSE_MS).unref();
      child.on("error", (error) => onEnd(error.message));
      child.on("exit", (code, signal) => onEnd(signal ?? `exit code ${code}`));
      child.on("message", (message: FromServer) => this.onMessage(server, message));
      child.send({ is: "setup", setup: this.setup } satisfies ToServer);
    } catch (error) {
      this.fail(messageOf(error));
    }
  }

  private onMessage(server: Server, message: FromServer): void {
    if (this.server !== server) return;
    server.silentTicks = 0;
    if (message.is === "trouble") this.logger.warn({}, `HTTP: ${message.message}`);
    else if (message.is === "ready") {
      server.ready = true;
      for (const socket of this.waiting) this.pass(server, socket);
    } else if (message.is === "idle" && message.connections === server.sent) this.close();
  }

  private fail(why: string): void {
    this.logger.warn({}, `the HTTP process has ended (${why}); a later request will start another`);
    this.pausedUntilMs = performance.now() + PAUSE_MS;
    this.close();
  }

  close(): void {
    clearInterval(this.watch);
    this.server?.child.kill("SIGKILL");
    this.server = undefined;
    for (const socket of this.waiting) socket.destroy();
    this.waiting.clear();
  }
}
