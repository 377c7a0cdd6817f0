// The doctor's connection to one host on one LAN. It carries one request at a time.
import type { Dial, Pipe } from "../../client/transport/dial.js";
import { Reader, type Writer } from "../../core/bytes.js";
import type { Address } from "../../core/cluster.js";
import { formatAddress } from "../../core/config/rules.js";
import { IdpsError } from "../../core/errors.js";
import { finishPacket, startPacket, ToClient, ToKernel } from "../../protocol/packets.js";

export class DoctorLink {
  /** The host's wall clock less ours, from the quickest exchange so far. */
  clock = { aheadMs: 0, errorMs: Infinity };
  private readonly pipe: Pipe;
  private failure: IdpsError | undefined;
  private settle: (outcome: Buffer | IdpsError) => void = () => {};

  constructor(
    dial: Dial,
    private readonly address: Address,
    lan: number,
  ) {
    this.pipe = dial(address, lan, {
      onActivity: () => {},
      onPacket: (packet) => {
        if (packet[0] === ToClient.doctor) this.settle(packet);
      },
      onClose: (error) => {
        this.failure = error;
        this.settle(error);
      },
    });
  }

  async ask(step: number, timeoutMs: number, write?: (request: Writer) => void): Promise<Buffer> {
    if (this.failure) throw this.failure;
    const request = startPacket(ToKernel.doctor).u8(step);
    write?.(request);
    const sentMs = Date.now();
    const silence = new IdpsError("UNAVAILABLE", `${formatAddress(this.address)} does not answer`);
    const timer = setTimeout(() => this.settle(silence), timeoutMs);
    const outcome = await new Promise<Buffer | IdpsError>((resolve) => {
      this.settle = resolve;
      this.pipe.send(finishPacket(request));
    });
    clearTimeout(timer);
    if (outcome instanceof IdpsError) throw outcome;
    const answer = new Reader(outcome, 1);
    const errorMs = (Date.now() - sentMs) / 2;
    const aheadMs = answer.uint() - sentMs - errorMs;
    if (errorMs < this.clock.errorMs) this.clock = { aheadMs, errorMs };
    return Buffer.from(answer.rest());
  }

  close(): void {
    this.pipe.close();
  }
}
