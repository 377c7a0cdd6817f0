import { crc32 } from "../../core/crc.js";
import type { DeliveryFault } from "../../protocol/faults.js";
import type { Ledger } from "../ledger/ledger.js";
import type { LogEntry } from "../order/entry.js";
import type { EntryLog } from "../order/entry-log.js";

/** Hands committed messages to the ledger, and chains the cumulative checksum over exactly what it handed. */
export class Delivery {
  fault: DeliveryFault | undefined;
  /** The fault waits for this position. */
  faultAt = 0;
  private heldBack: LogEntry | undefined;

  /** Delivers the entry after the ledger's position, and gives its size. */
  next(log: EntryLog, ledger: Ledger): number {
    const entry = log.entry(ledger.position + 1);
    let { checksum } = ledger.history;
    const isSound = this.heldBack === undefined && (this.fault === undefined || entry.position < this.faultAt);
    if (isSound) checksum = deliver(ledger, entry, checksum);
    else for (const spoiled of this.spoil(entry)) checksum = deliver(ledger, spoiled, checksum);
    ledger.history.record(checksum);
    return entry.message.length;
  }

  private spoil(entry: LogEntry): LogEntry[] {
    const { fault, heldBack } = this;
    this.fault = this.heldBack = undefined;
    if (heldBack) return [entry, heldBack];
    if (fault === "repeat-delivery") return [entry, entry];
    if (fault === "reorder-delivery") this.heldBack = entry;
    if (fault !== "corrupt-delivery") return [];
    // The last byte of a call is part of an argument, so the altered call runs and gives a wrong result.
    const message = Buffer.from(entry.message);
    message[message.length - 1] = (message[message.length - 1] as number) ^ 1;
    return [{ ...entry, message }];
  }
}

const place = Buffer.alloc(12);

function deliver(ledger: Ledger, entry: LogEntry, checksum: number): number {
  ledger.apply(entry.message, entry.timeMs);
  place.writeUIntLE(entry.position, 0, 6);
  place.writeUIntLE(entry.timeMs, 6, 6);
  return crc32(entry.message, crc32(place, checksum));
}
