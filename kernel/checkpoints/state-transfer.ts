// Copies a checkpoint, page by page, to a host that is too far behind to catch up from the log.
import type { Reader } from "../../core/bytes.js";
import { KiB } from "../../core/limits.js";
import { type Image, ImageAssembly, type PinnedImage, writePage } from "../../protocol/checkpoint/image.js";
import type { ChecksumWatch } from "../fail-stop/checksum-watch.js";
import type { Uses } from "../parts.js";
import { startMessage, ToPeer } from "../peers/messages.js";
import type { CheckpointStore } from "../storage/checkpoint-store.js";

const PIN_MS = 10_000;
const PAGE_TRIES = 3;

/** Serves this host's certified checkpoint. A peer or a backup keeps the one that it began with. */
export class StateSender {
  private readonly pins = new Map<unknown, { readonly image: PinnedImage; usedMs: number }>();

  constructor(
    private readonly host: Uses<"clock" | "lan">,
    private readonly store: CheckpointStore,
  ) {}

  /** A reader that starts (`first` is 0) names the least position that will do; later it names the one it got. */
  imageFor(reader: unknown, position: number, first: number): PinnedImage | undefined {
    const usedMs = this.host.clock.steadyMs;
    const pinned = this.pins.get(reader);
    if (pinned && (first === 0 ? pinned.image.position >= position : pinned.image.position === position)) {
      pinned.usedMs = usedMs;
      return pinned.image;
    }
    if (first > 0 || this.store.certified.position < Math.max(position, 1)) return undefined;
    const image = this.store.certified.pin();
    this.pins.set(reader, { image, usedMs });
    return image;
  }

  onPull(from: number, r: Reader): void {
    const [attempt, position, first] = [r.uint(), r.uint(), r.uint()];
    const { lan } = this.host;
    if (lan.backlogBytes(from) > 64 * KiB) return;
    const image = this.imageFor(from, position, first);
    const page = startMessage(ToPeer.statePage, 4 * KiB).uint(attempt);
    lan.send(from, (image ? writePage(page, image, first) : page).finish());
  }

  flush(): void {
    for (const [reader, { usedMs }] of this.pins)
      if (this.host.clock.steadyMs - usedMs > PIN_MS) this.pins.delete(reader);
  }
}

interface Attempt {
  readonly number: number;
  readonly source: number;
  readonly assembly: ImageAssembly;
  tries: number;
}

/** Asks a peer for its checkpoint, one page at a time. */
export class StateFetcher {
  private attempt: Attempt | undefined;
  private attempts = 0;
  private dueMs = 0;

  constructor(
    private readonly host: Uses<"clock" | "config" | "lan" | "logger" | "nameOf" | "order" | "self">,
    private readonly watch: ChecksumWatch,
    private readonly onImage: (image: Image) => void,
  ) {}

  /** Call only while state is needed. */
  flush(): void {
    const { clock, order, lan, self } = this.host;
    if (clock.steadyMs < this.dueMs) return;
    if (!this.attempt || this.attempt.tries >= PAGE_TRIES) {
      const sources = order.membership.members
        .map(({ id }) => id)
        .filter((id) => id !== self.id && lan.isAlive(id) && !this.watch.isOut(id))
        // The sequencer has the most to do already.
        .sort((a, b) => Number(a === order.sequencer) - Number(b === order.sequencer));
      const source = sources[this.attempts % sources.length];
      if (source === undefined) this.attempt = undefined;
      else this.attempt = { number: ++this.attempts, source, assembly: new ImageAssembly(), tries: 0 };
    }
    if (this.attempt) this.pull(this.attempt);
  }

  private pull(attempt: Attempt): void {
    const { clock, config, lan, order } = this.host;
    const { next, image } = attempt.assembly;
    const position = next === 0 ? order.log.base.position : image.position;
    lan.send(attempt.source, startMessage(ToPeer.statePull).uint(attempt.number).uint(position).uint(next).finish());
    this.dueMs = clock.steadyMs + config.timing.downMs * ++attempt.tries;
  }

  onPage(from: number, r: Reader): void {
    const { attempt } = this;
    if (attempt?.source !== from || r.uint() !== attempt.number) return;
    const { clock, config, logger } = this.host;
    const outcome = r.more ? attempt.assembly.take(r) : "none";
    if (outcome === "stale") return;
    if (outcome === "more") {
      attempt.tries = 0;
      this.pull(attempt);
      return;
    }
    this.attempt = undefined;
    this.dueMs = clock.steadyMs + config.timing.probeMs;
    const { image } = attempt.assembly;
    const fields = { source: this.host.nameOf(from), position: image.position, bytes: image.bytes };
    if (outcome === "wrong")
      logger.warn(fields, `the state from ${fields.source} is not what a quorum vouched for: asking another host`);
    if (outcome !== "whole") return;
    logger.info(fields, `copied the cluster's state from ${fields.source}`);
    this.onImage(image);
  }
}
