// Checks every kernel after every turn: each term has one sequencer, and each position one entry and one checksum.
import type { Kernel } from "../../kernel/kernel.js";
import { EntryKind, kindOf } from "../../kernel/order/entry-log.js";
import { Violation } from "./violation.js";

interface Committed {
  readonly term: number;
  readonly crc: number;
  readonly timeMs: number;
  readonly by: string;
}

export class OrderChecker {
  private readonly committed = new Map<number, Committed>();
  private readonly checksums = new Map<number, number>();
  private readonly sequencers = new Map<number, string>();
  private readonly checked = new WeakMap<Kernel, number>();

  get terms(): number {
    return this.sequencers.size;
  }

  /** A host that was given a delivery fault is expected to have another checksum. */
  check(kernel: Kernel, tainted: boolean): void {
    const { name } = kernel.self;
    const { log, commit, hardState } = kernel.order.state;
    if (kernel.order.leading) {
      const known = this.sequencers.get(hardState.term) ?? name;
      if (known !== name) throw new Violation("one sequencer", `${known} and ${name} both lead term ${hardState.term}`);
      this.sequencers.set(hardState.term, name);
    }

    const first = Math.max(this.checked.get(kernel) ?? 0, log.base.position) + 1;
    for (let position = first; position <= commit; position++) {
      const { term, timeMs, message } = log.entry(position);
      const entry = { term, timeMs, crc: message.readUInt32LE(0), by: name };
      const known = this.committed.get(position) ?? entry;
      if (known.term !== term || known.crc !== entry.crc || known.timeMs !== timeMs) {
        const both = `${known.by} committed one entry (term ${known.term}) and ${name} another (term ${term})`;
        throw new Violation("one order", `at position ${position}, ${both}`);
      }
      if (kindOf(message) !== EntryKind.timeReset && timeMs < (this.committed.get(position - 1)?.timeMs ?? 0))
        throw new Violation("log time", `time runs backwards at position ${position}`);
      this.committed.set(position, known);
    }
    this.checked.set(kernel, commit);

    if (tainted) return;
    const { position, checksum } = kernel.ledger.history;
    if ((this.checksums.get(position) ?? checksum) !== checksum)
      throw new Violation("one order", `${name} has another checksum at position ${position}`);
    this.checksums.set(position, checksum);
  }
}
