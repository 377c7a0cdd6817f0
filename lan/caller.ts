import type { Address } from "../core/cluster.js";
import { bootTag } from "./frame.js";
import { ReplayWindow } from "./replay.js";
import type { Hello } from "./sections.js";
import type { FrameCipher } from "./types.js";

/** One boot of one host, from which an authentic frame has come. Until it is accepted, that may be a recording. */
export class Caller {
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
  isTwin = false;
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
