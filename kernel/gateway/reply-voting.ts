// Where replies to clients are voted on. They skip the log: each replica sends its own to the caller's gateway, which
// answers once the valid count of them are equal.
import type { Reader, Writer } from "../../core/bytes.js";
import { KiB } from "../../core/limits.js";
import type { Stamp } from "../../lan/types.js";
import { ObjectCommand } from "../../objects/commands.js";
import type { Call } from "../../objects/directory/object-record.js";
import { countReply, type TallyEvents } from "../../objects/voting/reply-tally.js";
import type { ChecksumWatch } from "../fail-stop/checksum-watch.js";
import { Command } from "../ledger/commands.js";
import type { Uses } from "../parts.js";
import { startMessage, ToPeer } from "../peers/messages.js";
import type { Gateway } from "./gateway.js";

const BATCH_BYTES = 128 * KiB;
const MAX_EARLY_BATCHES = 1024;
const REPORT_EVERY_MS = 200;

interface Batch extends Stamp {
  readonly from: number;
  readonly reader: Reader;
}

export class ReplyVoting implements TallyEvents {
  private readonly outgoing = new Map<number, Writer>();
  /** Batches from hosts that were ahead of this one, whose stamps cannot be checked yet. */
  private early: Batch[] = [];
  /** Replicas lately reported as outvoted. One that is always wrong need not be reported on every call. */
  private readonly reported = new Set<string>();
  private reportedUntilMs = 0;
  /** What the sender of the reply that is being counted had delivered. */
  private replyRestsOn = 0;
  /** The gateways that were lately sent a large batch. */
  private readonly gateways = new Set<number>();

  constructor(
    private readonly host: Uses<"clock" | "lan" | "ledger" | "outbox" | "self">,
    private readonly watch: ChecksumWatch,
    private readonly gateway: Gateway,
  ) {}

  /** Of replies that wait to leave for other hosts. */
  get backlogBytes(): number {
    let most = 0;
    for (const gateway of this.gateways) most = Math.max(most, this.host.lan.backlogBytes(gateway));
    if (most === 0) this.gateways.clear();
    return most;
  }

  /** This host's replica has replied. */
  send(call: Call, result: Buffer): void {
    const { self, ledger } = this.host;
    if (call.gateway === self.id) {
      this.count(call, self.id, result, ledger.position);
      return;
    }
    let batch = this.outgoing.get(call.gateway);
    if (!batch) {
      batch = startMessage(ToPeer.replies, 512).uint(ledger.position).u32(ledger.history.checksum);
      this.outgoing.set(call.gateway, batch);
    }
    if (batch.uint(call.object.id).uint(call.number).bytes(result).length < BATCH_BYTES) return;
    this.gateways.add(call.gateway);
    this.flush();
  }

  receive(from: number, reader: Reader): void {
    const batch = { from, position: reader.uint(), checksum: reader.u32(), reader };
    if (batch.position <= this.host.ledger.position) this.take(batch);
    else if (this.early.length < MAX_EARLY_BATCHES) this.early.push(batch);
  }

  onDelivered(): void {
    if (this.early.length === 0) return;
    const { position } = this.host.ledger;
    const ready = this.early.filter((batch) => batch.position <= position);
    this.early = this.early.filter((batch) => batch.position > position);
    for (const batch of ready) this.take(batch);
  }

  private take({ from, position, checksum, reader }: Batch): void {
    const { history, directory } = this.host.ledger;
    if (history.at(position) !== checksum) return;
    while (reader.more) {
      const object = directory.objects.get(reader.uint());
      const number = reader.uint();
      const result = reader.bytes();
      const call = object?.callAt(number);
      if (call) this.count(call, from, result, position);
    }
  }

  private count(call: Call, from: number, result: Buffer, position: number): void {
    this.replyRestsOn = position;
    countReply(call, from, result, this.host.ledger.directory.placementOf(call.object), this);
  }

  onAgreed(call: Call, result: Buffer, validCount: number): void {
    // Each reply came with this host's checksum, so its sender is a witness already.
    if (validCount >= this.watch.noticesNeeded) this.gateway.answer(call.session, call.request, result);
    else this.gateway.answerOnceWitnessed(this.replyRestsOn, call.session, call.request, result);
  }

  onOutvoted(call: Call, host: number): void {
    const { clock, outbox } = this.host;
    if (clock.steadyMs > this.reportedUntilMs) {
      this.reported.clear();
      this.reportedUntilMs = clock.steadyMs + REPORT_EVERY_MS;
    }
    const replica = `${call.object.id} ${host}`;
    if (!this.reported.has(replica)) outbox.command(ObjectCommand.outvoted).uint(call.object.id).uint(host);
    this.reported.add(replica);
  }

  /** Only the log can declare that there is no agreement, since all hosts must act on it. */
  onSplit(call: Call): void {
    this.host.outbox.command(Command.remind).uint(call.session).uint(call.request);
  }

  /** Must come before the next delivery: a batch's stamp has to cover all that its replies could rest on. */
  flush(): void {
    if (this.outgoing.size === 0) return;
    for (const [gateway, batch] of this.outgoing) this.host.lan.send(gateway, batch.finish());
    this.outgoing.clear();
  }
}
