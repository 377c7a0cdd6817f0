// A kernel's HTTP process. It serves the sockets that the kernel passes to it, and says when it is idle.
import type { Socket } from "node:net";
import { messageOf } from "../core/errors.js";
import { createHttpServer } from "./http/server.js";
import { type FromServer, PULSE_MS, type ToServer } from "./supervisor/messages.js";

/** Longer than the usual time between two scrapes. */
const IDLE_MS = 120_000;

const tell = (message: FromServer, then = (): void => {}): void => void process.send?.(message, then);

let serve: ((socket: Socket) => void) | undefined;
let connections = 0;
let open = 0;
const idle = setTimeout(() => open === 0 && tell({ is: "idle", connections }), IDLE_MS);
setInterval(() => tell({ is: "pulse" }), PULSE_MS);

function onConnection(socket: Socket | undefined): void {
  connections++;
  idle.refresh();
  if (!socket || !serve) {
    socket?.destroy();
    return;
  }
  open++;
  socket.once("close", () => {
    open--;
    idle.refresh();
  });
  serve(socket);
}

process.on("message", (message: ToServer, socket) => {
  if (message.is === "connection") return onConnection(socket as Socket | undefined);
  try {
    serve = createHttpServer(message.setup, (trouble) => tell({ is: "trouble", message: trouble }));
    tell({ is: "ready" });
  } catch (error) {
    tell({ is: "trouble", message: messageOf(error) }, () => process.exit(1));
  }
});
// The system closes the channel however the kernel ends.
process.on("disconnect", () => process.exit());
// Ctrl-C and a service manager signal the whole group, and mean the kernel.
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => {});
