// Checks that a group's surviving members delivered one sequence, with each sender's messages once and in order,
// and with all of their own.
import { Violation } from "./violation.js";

export interface GroupDelivery {
  readonly from: number;
  /** Counts the sender's messages from 1. */
  readonly serial: number;
  readonly position: number;
  readonly hasFloor: boolean;
}

/** A member that is in the group at the end. */
interface Survivor {
  readonly id: number;
  /** With what came in its snapshot. */
  readonly heard: readonly GroupDelivery[];
  /** For each message that it sent, whether it had the floor then. */
  readonly sent: readonly boolean[];
}

export function checkTranscripts(survivors: readonly Survivor[]): void {
  const heard = survivors[0]?.heard ?? [];
  const text = JSON.stringify(heard);
  const odd = survivors.find((survivor) => JSON.stringify(survivor.heard) !== text);
  if (odd) throw new Violation("agreement", `members ${survivors[0]?.id} and ${odd.id} delivered different messages`);
  const counts = new Map<number, number>();
  for (const { from, serial, hasFloor } of heard) {
    const due = (counts.get(from) ?? 0) + 1;
    if (serial !== due) throw new Violation("sender's order", `message ${serial} of ${from} came in place of ${due}`);
    counts.set(from, serial);
    if (!hasFloor && survivors.find(({ id }) => id === from)?.sent[serial - 1])
      throw new Violation("floor's order", `message ${serial} of ${from} was ordered after its release`);
  }
  const unheard = survivors.find(({ id, sent }) => (counts.get(id) ?? 0) !== sent.length);
  if (unheard) throw new Violation("delivery", `a message of the survivor ${unheard.id} was lost`);
}
