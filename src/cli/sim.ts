import type { Command } from "commander";
import { IdpsError, messageOf } from "../core/errors.js";
import { examples, wholeNumber } from "./common.js";

interface Options {
  readonly seed?: number;
  readonly count: number;
  readonly faults?: string;
  readonly trace?: boolean;
  readonly keepGoing?: boolean;
}

const PROGRESS_SEEDS = 500;

export function register(program: Command): void {
  program
    .command("sim")
    .description("run the real kernel under simulated faults, and check its promises")
    .option("--seed <number>", "the first seed (default: a random one)", wholeNumber)
    .option("--count <number>", "how many seeds to run, counting up", wholeNumber, 1)
    .option("--faults <list>", "only these kinds of fault, with commas between (default: some, drawn from the seed)")
    .option("--trace", "print every fault and every line that a kernel logs")
    .option("--keep-going", "do not stop at the first seed that fails")
    .addHelpText("after", examples("idps sim --seed 42 --trace", "idps sim --seed 1 --count 10000"))
    .action(async ({ seed = Math.floor(Math.random() * 2 ** 32), count, faults, trace, keepGoing }: Options) => {
      if (count === 0) throw new IdpsError("BAD_INPUT", "--count must be at least 1.");
      const [{ runSeed }, { faultNamed }] = await Promise.all([import("../sim/run.js"), import("../sim/nemesis.js")]);
      const only = faults?.split(",").map((name) => faultNamed(name.trim()));
      const counts = new Map<string, number>();
      let [passed, failed, calls] = [0, 0, 0];
      for (let current = seed; current < seed + count && (keepGoing || failed === 0); current++) {
        try {
          const result = runSeed(current, trace ? (line) => console.error(line) : undefined, only);
          for (const [what, times] of result.counts) counts.set(what, (counts.get(what) ?? 0) + times);
          calls += result.acknowledged;
          passed++;
        } catch (error) {
          failed++;
          console.log(`seed ${current} failed: ${trace && error instanceof Error ? error.stack : messageOf(error)}`);
          console.log(`replay it with: idps sim --seed ${current}${only ? ` --faults "${only.join()}"` : ""} --trace`);
        }
        if ((passed + failed) % PROGRESS_SEEDS === 0) console.error(`${passed + failed} of ${count} seeds run`);
        // Lets go of what the finished run's sandboxes hold, and lets Ctrl-C in.
        await new Promise(setImmediate);
      }
      const seen = [...counts].sort(([a], [b]) => a.localeCompare(b)).map(([what, times]) => `${what} ${times}`);
      console.log(`from seed ${seed}: ${calls} calls acknowledged; ${seen.join(", ")}`);
      console.log(`seeds: ${passed} passed, ${failed} failed`);
      if (failed > 0) process.exitCode = 1;
    });
}
