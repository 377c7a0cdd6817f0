import { type ChildProcess, fork } from "node:child_process";
import type { Socket } from "node:net";
import { messageOf } from "../core/errors.js";
import type { Log } from "../core/log.js";
import { type FromServer, PULSE_MS, type Setup, type ToServer } from "./handover.js";

const MAX_WAITING = 1024;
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

/**
 * Passes connections to the HTTP process, which it starts for the first one and dismisses when it is idle.
 * In a process of its own, no parsing, TLS or garbage of HTTP's can delay a heartbeat, or end the kernel.
 */
export class Usher {
  private server: Server | undefined;
  private readonly waiting = new Set<Socket>();
  private watch: NodeJS.Timeout | undefined;
  private pausedUntilMs = 0;

  constructor(
    private readonly setup: Setup,
    private readonly logger: Log,
  ) {}

  admit(socket: Socket): void {
    socket.on("error", () => socket.destroy());
    if (this.waiting.size >= MAX_WAITING || performance.now() < this.pausedUntilMs) {
      socket.destroy();
      return;
    }
    this.waiting.add(socket);
    if (this.server?.ready) this.pass(this.server, socket);
    else if (!this.server) this.start();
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
      const child = fork(new URL("main.js", import.meta.url), { execArgv: [], stdio: ["ignore", "ignore", 2, "ipc"] });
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
