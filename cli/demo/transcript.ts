// What the demo has done and seen so far, line by line.
export type TranscriptKind = "heading" | "note" | "fault" | "seen" | "good" | "bad";

export interface TranscriptEntry {
  readonly kind: TranscriptKind;
  readonly text: string;
  /** Since the demo began. */
  readonly atMs: number;
}

export class Transcript {
  readonly lines: TranscriptEntry[] = [];
  onEntry: (line: TranscriptEntry) => void = () => {};
  private readonly startMs = performance.now();

  get elapsedMs(): number {
    return performance.now() - this.startMs;
  }

  add(kind: TranscriptKind, text: string): void {
    const line = { kind, text, atMs: this.elapsedMs };
    this.lines.push(line);
    this.onEntry(line);
  }
}

export const seconds = (ms: number): string => `${(ms / 1000).toFixed(1)} s`;
