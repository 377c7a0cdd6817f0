import type { Address } from "../../core/cluster.js";
import type { Wire, WireEvents } from "../../locks/tree/neighbours.js";

export interface Listener {
  readonly address: Address;
  /** Takes no more calls. Those that were accepted are closed by whoever accepted them. */
  close(): void;
}

/** How members reach each other: TLS, or the simulator's pipes. */
export interface PeerNetwork {
  /** On a free port of that one local address. */
  listen(ip: string, accept: (wire: Wire) => WireEvents): Promise<Listener>;
  dial(address: Address, events: WireEvents): Wire;
}
