// Keeps HTTP connections within the limit on open files. An extra one gets one answer, or is closed if more arrive.
import type { Socket } from "node:net";
import { Descriptors, endsOf } from "../../core/descriptors.js";
import { rareReport } from "../../core/log.js";

const MAX_CONNECTIONS = 1024;
/** Connections past the limit that are kept for long enough to be told so. */
const MAX_SURPLUS = 16;
/** For the files that this process reads, and its own links to each host. */
const RESERVE = { files: 16, eachHost: 4 };

export class ConnectionLimiter {
  private readonly descriptors: Descriptors;
  private readonly surplus = new Map<string, Socket>();
  private admitted = 0;
  private readonly noteRefusal: () => void;

  constructor(hosts: number, onTrouble: (message: string) => void) {
    this.descriptors = new Descriptors(RESERVE.files + RESERVE.eachHost * hosts + MAX_SURPLUS);
    this.noteRefusal = rareReport((refused) => {
      const advice = this.admitted < MAX_CONNECTIONS ? this.descriptors.advice : "Use fewer connections";
      onTrouble(`refusing connections (${refused} so far), since ${this.admitted} are open. ${advice}`);
    });
  }

  take(socket: Socket): void {
    if (this.admitted < Math.min(MAX_CONNECTIONS, this.descriptors.spare)) {
      this.admitted++;
      socket.once("close", () => this.admitted--);
      return;
    }
    this.noteRefusal();
    const ends = endsOf(socket);
    this.surplus.set(ends, socket);
    socket.once("close", () => this.surplus.get(ends) === socket && this.surplus.delete(ends));
    for (const [oldestEnds, oldest] of this.surplus) {
      if (this.surplus.size <= MAX_SURPLUS) break;
      this.surplus.delete(oldestEnds);
      oldest.destroy();
    }
  }

  isSurplus(socket: Socket): boolean {
    return this.surplus.size > 0 && this.surplus.has(endsOf(socket));
  }
}
