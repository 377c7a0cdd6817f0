import { Runner } from "../objects/run/runner.js";
import type { OpenLane } from "../objects/work.js";

/**
 * Lanes that run in this thread, with no limit on time or memory.
 * `schedule` must run its callbacks in the order given, at a later virtual time.
 */
export function simLanes(schedule: (run: () => void) => void): OpenLane {
  return (events) => {
    let runner: Runner | undefined = new Runner();
    return {
      post(batch) {
        const own = Buffer.from(batch);
        schedule(() => {
          if (runner) events.onOutputs(runner.run(own));
        });
      },
      close() {
        runner = undefined;
      },
    };
  };
}
