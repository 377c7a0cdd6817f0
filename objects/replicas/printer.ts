import type { Log } from "../../core/log.js";
import type { Call, ObjectRecord } from "../directory/model.js";
import { isMigration } from "../internal.js";
import { failureOf } from "../result.js";

const LINES_A_REFILL = 200;

/** Logs what objects print and throw. Only one replica's host does, and not for a call that is being run again. */
export class Printer {
  private left = LINES_A_REFILL;

  constructor(
    private readonly logger: Log,
    private readonly speaksFor: (object: ObjectRecord) => boolean,
  ) {}

  /** Comes ten times a second. */
  refill(): void {
    if (this.left < 0) this.logger.warn({}, `objects printed too much: ${-this.left} lines were left out`);
    this.left = LINES_A_REFILL;
  }

  private shows({ object, number }: Call): boolean {
    return number > object.ownShown && this.speaksFor(object);
  }

  note(call: Call | undefined, level: string, text: string): void {
    if (!call) return;
    if (level === "threw") call.ownFrames = text;
    else if (this.shows(call) && this.left-- > 0) this.logger.info({ object: call.object.name, console: level }, text);
  }

  onReply(call: Call, result: Buffer): void {
    const { object } = call;
    // Nobody else would ever hear that a send, an event or a timer failed.
    const isUnheard = !call.session && !call.caller;
    // Any other failure is logged by every replica: the others may settle the call before the speaker has run it.
    if (result[0] !== 0 && (isUnheard ? this.shows(call) && this.left-- > 0 : call.number > object.ownShown)) {
      const fields = { object: object.name, call: `${object.id}.${call.number}`, frames: call.ownFrames };
      this.logger[isUnheard ? "warn" : "debug"](
        isMigration(call.body) ? { ...fields, migrating: true } : fields,
        `${call.title} failed with ${failureOf(result)}`.slice(0, 2000),
      );
    }
    call.ownFrames = "";
    object.ownShown = Math.max(object.ownShown, call.number);
  }
}
