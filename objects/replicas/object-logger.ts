// Logs what objects print and throw. Only one replica's host does, and not for a call that is being run again.
import type { Log } from "../../core/log.js";
import { isMigration } from "../call-format.js";
import type { Call, ObjectRecord } from "../directory/object-record.js";
import { failureOf } from "../result.js";

const LINES_A_REFILL = 200;

export class ObjectLogger {
  private left = LINES_A_REFILL;

  constructor(
    private readonly logger: Log,
    private readonly speaksFor: (object: ObjectRecord) => boolean,
  ) {}

  /** Renews the allowance of lines. Called ten times a second. */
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
    // Every replica logs any other failure: the vote may end before the host that usually logs has run the call.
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
