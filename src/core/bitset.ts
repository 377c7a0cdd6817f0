const NO_WORDS = new Int32Array(0);

/** A set of small whole numbers. It grows as needed, and its loops cover only the words between its ends. */
export class Bitset {
  private words = NO_WORDS;
  /** Words outside `low` to `high - 1` are zero, and those two are not, unless the set is empty. */
  private low = 0;
  private high = 0;

  get isEmpty(): boolean {
    return this.low === this.high;
  }

  has(bit: number): boolean {
    const at = bit >>> 5;
    return at < this.high && ((this.words[at] as number) & (1 << bit)) !== 0;
  }

  add(bit: number): this {
    const at = bit >>> 5;
    this.cover(at, at + 1);
    this.words[at] = (this.words[at] as number) | (1 << bit);
    return this;
  }

  delete(bit: number): void {
    if (!this.has(bit)) return;
    this.words[bit >>> 5] = (this.words[bit >>> 5] as number) & ~(1 << bit);
    this.trim();
  }

  addAll(other: Bitset): this {
    if (other.isEmpty) return this;
    this.cover(other.low, other.high);
    const { words } = this;
    for (let at = other.low; at < other.high; at++) words[at] = (words[at] as number) | (other.words[at] as number);
    return this;
  }

  deleteAll(other: Bitset): this {
    const { words } = this;
    const end = Math.min(this.high, other.high);
    for (let at = Math.max(this.low, other.low); at < end; at++)
      words[at] = (words[at] as number) & ~(other.words[at] as number);
    return this.trim();
  }

  keepOnly(other: Bitset): this {
    const { words } = this;
    for (let at = this.low; at < this.high; at++)
      words[at] = at < other.high ? (words[at] as number) & (other.words[at] as number) : 0;
    return this.trim();
  }

  clear(): this {
    for (let at = this.low; at < this.high; at++) this.words[at] = 0;
    this.low = this.high = 0;
    return this;
  }

  /** The least member that is `from` or more, or -1. */
  next(from = 0): number {
    let at = from >>> 5;
    if (at >= this.high) return -1;
    let word = at < this.low ? 0 : (this.words[at] as number) & (-1 << from);
    for (at = Math.max(at, this.low - 1); word === 0; word = this.words[at] as number) if (++at >= this.high) return -1;
    return at * 32 + 31 - Math.clz32(word & -word);
  }

  private cover(low: number, high: number): void {
    if (high > this.words.length) {
      const larger = new Int32Array(Math.max(high, Math.ceil(this.words.length * 1.5)));
      larger.set(this.words);
      this.words = larger;
    }
    this.low = this.isEmpty ? low : Math.min(this.low, low);
    this.high = Math.max(this.high, high);
  }

  private trim(): this {
    while (this.low < this.high && this.words[this.low] === 0) this.low++;
    while (this.high > this.low && this.words[this.high - 1] === 0) this.high--;
    if (this.isEmpty) this.low = this.high = 0;
    return this;
  }
}
