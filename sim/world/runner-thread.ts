// Stand-ins for runner threads, which run objects in this thread with no limit on time or memory.
import { Runner } from "../../objects/runner/runner.js";
import type { OpenRunnerThread } from "../../objects/runner-messages.js";

/** `schedule` must run its callbacks in the order given, at a later virtual time. */
export function simThreads(schedule: (run: () => void) => void): OpenRunnerThread {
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
