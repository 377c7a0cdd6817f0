// One boot of another host from which an authentic frame has come. Until it is accepted, that may be a replay.
import type { Address } from "../../core/cluster.js";
import { bootTag } from "../frames/header.js";
import type { Hello } from "../frames/sections.js";
import type { FrameCipher } from "../types.js";

export class RemoteBoot {
  readonly bootTag: number;
  readonly replays = new ReplayWindow();
  heardMs = 0;
  /** When it last echoed a fresh challenge. */
  provedMs = -Infinity;

  hello: Hello | undefined;
  /** Where its frames came from before it was accepted, for each LAN. */
  readonly sources: (Address | undefined)[] = [];
  /** Its challenge, until we have echoed it. */
  owedEcho: Buffer | undefined;
  challengeAtMs = 0;
  challenges = 0;
  /** Since when it has been known to run while another boot of its host was being heard. */
  contestedSinceMs: number | undefined;
  isClone = false;
  // The last refusal in each direction, so that each is told once.
  refusedFor: string | undefined;
  refusedUsFor: string | undefined;

  constructor(
    readonly key: string,
    readonly id: number,
    readonly boot: Buffer,
    readonly cipher: FrameCipher,
  ) {
    this.bootTag = bootTag(boot);
  }
}

const WORDS = 512;
/** One word less than the ring, because the newest word is cleared whole. */
export const REPLAY_SPAN = (WORDS - 1) * 32;

/** Remembers which of a sender's latest frame counters have been seen. */
export class ReplayWindow {
  private readonly words = new Int32Array(WORDS);
  private highest = 0;
  private floor = 0;

  check(counter: number): "new" | "seen" | "old" {
    if (counter > this.highest) return "new";
    if (counter < this.floor || counter <= this.highest - REPLAY_SPAN) return "old";
    return ((this.words[Math.floor(counter / 32) % WORDS] as number) >>> (counter & 31)) & 1 ? "seen" : "new";
  }

  /** Only for authentic frames: a forged counter would push the window past the true ones. */
  add(counter: number): void {
    const word = Math.floor(counter / 32);
    if (counter > this.highest) {
      const first = Math.max(Math.floor(this.highest / 32) + 1, word - WORDS + 1);
      for (let stale = first; stale <= word; stale++) this.words[stale % WORDS] = 0;
      this.highest = counter;
    }
    this.words[word % WORDS] = (this.words[word % WORDS] as number) | (1 << (counter & 31));
  }

  refuseBelow(counter: number): void {
    this.floor = counter;
  }
}
