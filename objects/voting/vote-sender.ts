// Sends the outputs and states of this host's replicas to be voted on.
import { MiB } from "../../core/limits.js";
import { type CommandSink, ObjectCommand } from "../commands.js";
import type { Call, ObjectRecord } from "../directory/object-record.js";
import { OutputKind } from "../output-kinds.js";
import { readResult, valueResult } from "../result.js";
import type { Part } from "../saving/saving.js";

/** Parts wait while this much is on its way to the log, so that a large state holds up no call. */
const SHIPPING_BACKLOG_BYTES = MiB;
const LARGE_REPLY_BYTES = MiB / 16;
/** A reply that is not kept can be had again by rebuilding the replica. */
const MAX_HELD_BYTES = 128 * MiB;

export class VoteSender {
  /** An injected fault: every output is wrong. */
  lying = false;
  /** The calls whose large replies are kept in case the log wants them. */
  private held: Call[] = [];
  private readonly redirected: Call[] = [];
  private shipping: { readonly object: ObjectRecord; readonly part: Part }[] = [];

  constructor(
    private readonly self: number,
    private readonly sink: CommandSink,
    private readonly replyDirectly: (call: Call, result: Buffer) => void,
  ) {}

  /** Any output but the reply. */
  output(call: Call, counter: number, kind: number, bytes: Buffer): void {
    call.ownEmits ||= kind === OutputKind.effects;
    this.vote(call, counter, kind, this.lying ? Buffer.concat([bytes, Buffer.of(this.self)]) : bytes);
  }

  reply(call: Call, counter: number, truth: Buffer): void {
    const result = this.lying ? this.falsify(truth) : truth;
    if (call.caller || call.ownEmits || call.progress?.wanted) {
      this.vote(call, counter, OutputKind.reply, result);
      return;
    }
    call.ownDropped = !call.awaited || (result.length > LARGE_REPLY_BYTES && !this.mayHold(call, result));
    call.ownReply = call.ownDropped ? undefined : result;
    call.ownCounter = counter;
    // Also when the caller has its answer: a late reply can still be found wrong.
    if (call.gateway) this.replyDirectly(call, result);
  }

  private mayHold(call: Call, result: Buffer): boolean {
    this.held = this.held.filter((other) => other.ownReply && other !== call);
    const bytes = this.held.reduce((sum, other) => sum + (other.ownReply?.length ?? 0), result.length);
    return bytes <= MAX_HELD_BYTES && this.held.push(call) > 0;
  }

  redirect(call: Call): void {
    if (call.ownReply) this.redirected.push(call);
  }

  /** Comes after delivery, so that the replies are stamped with a position that includes the client's move. */
  sendRedirected(): void {
    if (this.redirected.length === 0) return;
    for (const call of this.redirected.splice(0)) if (call.ownReply) this.replyDirectly(call, call.ownReply);
  }

  onWanted(call: Call): void {
    if (call.ownReply) this.vote(call, call.ownCounter, OutputKind.reply, call.ownReply);
  }

  private vote(call: Call, counter: number, kind: number, bytes: Buffer): void {
    const ballot = call.progress?.ballots.get(counter);
    const known = ballot?.winner ?? ballot?.votes.get(this.self);
    if (known?.[0] === kind && known.subarray(1).equals(bytes)) return;
    if (ballot?.winner && ballot.votes.has(this.self)) return;
    const command = this.sink.command(ObjectCommand.output).uint(call.object.id).uint(call.number).uint(counter);
    command
      .uint(bytes.length + 1)
      .u8(kind)
      .raw(bytes);
  }

  saved(object: ObjectRecord, ticket: number, digest: Buffer, parts: readonly Buffer[]): void {
    const isLate = object.base.ticket === ticket;
    if (isLate ? object.base.digest.equals(digest) : object.save?.ticket !== ticket) return;
    this.sink.command(ObjectCommand.saved).uint(object.id).uint(ticket).bytes(digest);
    for (const [index, bytes] of parts.entries())
      this.shipping.push({ object, part: { ticket, index, count: parts.length, bytes } });
  }

  flush(): void {
    let taken = 0;
    while (taken < this.shipping.length && this.sink.backlogBytes < SHIPPING_BACKLOG_BYTES) {
      const { object, part } = this.shipping[taken++] as (typeof this.shipping)[number];
      if (object.save?.ticket !== part.ticket || part.index < object.save.parts.length) continue;
      this.sink
        .command(ObjectCommand.part)
        .uint(object.id)
        .uint(part.ticket)
        .uint(part.index)
        .uint(part.count)
        .bytes(part.bytes);
    }
    if (taken > 0) this.shipping = this.shipping.slice(taken);
  }

  /** A result that looks right and is not. */
  private falsify(result: Buffer): Buffer {
    try {
      const value = readResult(result);
      if (typeof value === "number" && value + this.self !== value && !Number.isNaN(value))
        return valueResult(value + this.self);
    } catch {
      // An error is falsified like any other result.
    }
    return valueResult(`a wrong result from host ${this.self}`);
  }
}
