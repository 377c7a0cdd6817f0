// The demo's scenarios, in the order in which they play.
import { classroom } from "./classroom.js";
import type { ScenarioContext } from "./context.js";
import { corruptDelivery, cutEachLan, killSequencer, wrongResult } from "./faults.js";
import { opposedTransfers, productionCell, ringLock } from "./locks.js";
import { plant } from "./plant.js";
import { plannedQuorums } from "./quorums.js";

export interface Scenario {
  readonly name: string;
  readonly summary: string;
  /** Starts from a healthy cluster, and leaves one. */
  play(context: ScenarioContext): Promise<void>;
}

export const SCENARIOS: readonly Scenario[] = [
  { name: "cut-lan", summary: "cut each LAN in turn", play: cutEachLan },
  { name: "kill-sequencer", summary: "kill the host that orders the calls", play: killSequencer },
  { name: "corrupt-delivery", summary: "flip one bit in what one host delivers", play: corruptDelivery },
  { name: "wrong-result", summary: "make one host's replicas answer wrongly", play: wrongResult },
  { name: "deadlock", summary: "make transfers in opposite directions", play: opposedTransfers },
  { name: "production-cell", summary: "share machines that cannot be rolled back", play: productionCell },
  { name: "ring", summary: "kill the host that manages a held ring lock", play: ringLock },
  { name: "quorums", summary: "lose four hosts of seven, on majorities and on a plan", play: plannedQuorums },
  { name: "classroom", summary: "share a board, and lose the member that has the floor", play: classroom },
  { name: "plant", summary: "run a plant through faults and a live upgrade", play: plant },
];
