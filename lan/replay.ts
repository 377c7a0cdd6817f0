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
