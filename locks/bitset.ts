// A set of small whole numbers, as bits. It stores only the range from its least to its most.
const NO_WORDS = new Int32Array(0);

export class Bitset {
  private words = NO_WORDS;
  /** The number of `words[0]`. */
  private base = 0;
  /** Words outside `low` to `high - 1` are zero, and those two are not, unless the set is empty. */
  private low = 0;
  private high = 0;

  get isEmpty(): boolean {
    return this.low === this.high;
  }

  has(bit: number): boolean {
    return (this.word(bit >>> 5) & (1 << bit)) !== 0;
  }

  add(bit: number): this {
    const at = bit >>> 5;
    this.cover(at, at + 1);
    this.words[at - this.base] = this.word(at) | (1 << bit);
    return this;
  }

  delete(bit: number): void {
    if (!this.has(bit)) return;
    this.words[(bit >>> 5) - this.base] = this.word(bit >>> 5) & ~(1 << bit);
    this.trim();
  }

  addAll(other: Bitset): this {
    if (other.isEmpty) return this;
    this.cover(other.low, other.high);
    const { words, base } = this;
    for (let at = other.low; at < other.high; at++)
      words[at - base] = (words[at - base] as number) | (other.words[at - other.base] as number);
    return this;
  }

  deleteAll(other: Bitset): this {
    const { words, base } = this;
    const end = Math.min(this.high, other.high);
    for (let at = Math.max(this.low, other.low); at < end; at++)
      words[at - base] = (words[at - base] as number) & ~(other.words[at - other.base] as number);
    return this.trim();
  }

  keepOnly(other: Bitset): this {
    for (let at = this.low; at < this.high; at++) this.words[at - this.base] = this.word(at) & other.word(at);
    return this.trim();
  }

  clear(): this {
    for (let at = this.low; at < this.high; at++) this.words[at - this.base] = 0;
    this.low = this.high = 0;
    return this;
  }

  /** The least member that is `from` or more, or -1. */
  next(from = 0): number {
    let at = from >>> 5;
    let word = this.word(at) & (-1 << from);
    for (at = Math.max(at, this.low - 1); word === 0; word = this.word(at)) if (++at >= this.high) return -1;
    return at * 32 + 31 - Math.clz32(word & -word);
  }

  private word(at: number): number {
    return at >= this.low && at < this.high ? (this.words[at - this.base] as number) : 0;
  }

  private cover(first: number, end: number): void {
    const low = this.isEmpty ? first : Math.min(this.low, first);
    const high = Math.max(this.high, end);
    if (low < this.base || high > this.base + this.words.length) {
      if (this.isEmpty && high - low <= this.words.length) this.base = low;
      else {
        const slack = (high - low) >> 2;
        const base = Math.max(0, low - slack);
        const larger = new Int32Array(high + slack - base);
        for (let at = this.low; at < this.high; at++) larger[at - base] = this.word(at);
        this.words = larger;
        this.base = base;
      }
    }
    this.low = low;
    this.high = high;
  }

  private trim(): this {
    while (this.low < this.high && this.word(this.low) === 0) this.low++;
    while (this.high > this.low && this.word(this.high - 1) === 0) this.high--;
    if (this.isEmpty) this.low = this.high = 0;
    return this;
  }
}
