// The faults that `idps fault` and the simulator ask for: lost datagrams, wrong deliveries and wrong results.
import { IdpsError } from "../../core/errors.js";
import type { Random } from "../../core/random.js";
import type { Wire } from "../../lan/types.js";
import type { VoteSender } from "../../objects/voting/vote-sender.js";
import { DELIVERY_FAULTS, type Fault } from "../../protocol/faults.js";
import type { Delivery } from "../delivery/delivery.js";
import { Command } from "../ledger/commands.js";
import type { Uses } from "../parts.js";

/** Loses datagrams on purpose, between the kernel and its sockets. */
export class LossyWire implements Wire {
  /** For each LAN, the share of what arrives that is dropped. At 1 the LAN is cut, and nothing is sent either. */
  readonly loss: number[];

  constructor(
    private readonly wire: Wire,
    lanCount: number,
    private readonly random: Random,
  ) {
    this.loss = new Array<number>(lanCount).fill(0);
  }

  isCut(lan: number): boolean {
    return this.loss[lan] === 1;
  }

  dropsArrival(lan: number): boolean {
    return this.random.chance(this.loss[lan] ?? 0);
  }

  send: Wire["send"] = (lan, to, datagram) => {
    if (!this.isCut(lan)) this.wire.send(lan, to, datagram);
  };

  sendGroup: Wire["sendGroup"] = (lan, datagram) => {
    if (!this.isCut(lan)) this.wire.sendGroup(lan, datagram);
  };
}

export function injectFault(
  host: Uses<"logger" | "outbox">,
  { wire, delivery, voteSender }: { wire: LossyWire; delivery: Delivery; voteSender: VoteSender },
  fault: Fault,
): void {
  const deliveryFault = DELIVERY_FAULTS.find((kind) => kind === fault.kind);
  if (deliveryFault) {
    delivery.fault = deliveryFault;
    delivery.faultAt = ("position" in fault && fault.position) || 0;
    // So that the fault shows on an idle cluster too.
    host.outbox.command(Command.pulse);
  } else if (fault.kind === "wrong-result") voteSender.lying = true;
  else if (fault.kind === "heal") {
    wire.loss.fill(0);
    voteSender.lying = false;
  } else if (fault.kind === "cut-lan" || fault.kind === "loss") {
    const rate = fault.kind === "loss" ? fault.rate : 1;
    if (typeof wire.loss[fault.lan] !== "number" || !Number.isInteger(fault.lan)) {
      throw new IdpsError("BAD_INPUT", "This cluster has no such LAN.");
    }
    if (typeof rate !== "number" || !(rate >= 0 && rate <= 1))
      throw new IdpsError("BAD_INPUT", "A loss rate is from 0 to 1.");
    wire.loss[fault.lan] = rate;
  } else throw new IdpsError("BAD_INPUT", "This kernel does not know that fault.");
  const news = fault.kind === "heal" ? "injected faults are healed" : `injected a fault: ${fault.kind}`;
  host.logger.warn({ fault: fault.kind }, news);
}
