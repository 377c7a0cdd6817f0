// An ordered, reliable connection to a kernel: TLS, or the simulator's.
import type { Address } from "../../core/cluster.js";
import type { IdpsError } from "../../core/errors.js";

export interface PipeEvents {
  onPacket(packet: Buffer): void;
  /** Bytes came, if not yet a whole packet. */
  onActivity(): void;
  /** Said once, and not after `close`. The code is BAD_KEY if the two ends hold different keys. */
  onClose(error: IdpsError): void;
}

export interface Pipe {
  send(packet: Buffer): void;
  close(): void;
  /** The address of this end, once it is connected. */
  localIp?(): string | undefined;
}

export type Dial = (address: Address, lan: number, events: PipeEvents) => Pipe;
