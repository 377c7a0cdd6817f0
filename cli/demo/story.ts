export type LineKind = "heading" | "note" | "fault" | "seen" | "good" | "bad";

export interface Line {
  readonly kind: LineKind;
  readonly text: string;
  /** Since the demo began. */
  readonly atMs: number;
}

/** What was done and seen so far. */
export class Story {
  readonly lines: Line[] = [];
  onLine: (line: Line) => void = () => {};
  private readonly startMs = performance.now();

  get elapsedMs(): number {
    return performance.now() - this.startMs;
  }

  tell(kind: LineKind, text: string): void {
    const line = { kind, text, atMs: this.elapsedMs };
    this.lines.push(line);
    this.onLine(line);
  }
}
