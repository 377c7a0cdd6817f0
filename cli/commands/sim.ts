// Runs random simulations, and reports those that fail.
import { availableParallelism } from "node:os";
import { badInput } from "../../core/errors.js";
import type { SeedEvents } from "../../sim/seeds/batch.js";
import { type CliCommand, wholeNumber } from "../common/command.js";

interface Flags {
  readonly seed?: number;
  readonly count: number;
  readonly jobs?: number;
  readonly faults?: string;
  readonly trace?: boolean;
  readonly keepGoing?: boolean;
}

const PROGRESS_SEEDS = 250;

async function simulate(flags: Flags): Promise<void> {
  const { seed: first = Math.floor(Math.random() * 2 ** 32), count, trace = false, keepGoing } = flags;
  const jobs = Math.min(count, trace ? 1 : (flags.jobs ?? availableParallelism()));
  if (jobs === 0) throw badInput("--count and --jobs must be at least 1.");
  const [{ runSeeds }, { faultNamed }] = await Promise.all([
    import("../../sim/seeds/batch.js"),
    import("../../sim/faults/names.js"),
  ]);
  const only = flags.faults?.split(",").map((name) => faultNamed(name.trim()));
  const counts = new Map<string, number>();
  let [started, passed, failed, calls] = [0, 0, 0, 0];

  const events: SeedEvents = {
    next: () => (started < count && (keepGoing || failed === 0) ? first + started++ : undefined),
    onTrace: (line) => console.error(line),
    onDone(seed, outcome) {
      if (typeof outcome === "string") {
        failed++;
        console.log(`seed ${seed} failed: ${outcome}`);
        console.log(`replay it with: idps sim --seed ${seed}${only ? ` --faults "${only.join()}"` : ""} --trace`);
      } else {
        passed++;
        calls += outcome.acknowledged;
        for (const [what, times] of outcome.counts) counts.set(what, (counts.get(what) ?? 0) + times);
      }
      if ((passed + failed) % PROGRESS_SEEDS === 0) console.error(`${passed + failed} of ${count} seeds run`);
    },
  };
  await Promise.all(Array.from({ length: jobs }, () => runSeeds({ trace, only }, events)));

  const seen = [...counts].sort(([a], [b]) => a.localeCompare(b)).map(([what, times]) => `${what} ${times}`);
  console.log(`from seed ${first}: ${calls} calls acknowledged; ${seen.join(", ")}`);
  console.log(`seeds: ${passed} passed, ${failed} failed`);
  if (failed > 0) process.exitCode = 1;
}

export function register(program: CliCommand): void {
  program
    .command("sim")
    .description("run the real kernel under simulated faults, and check its promises")
    .option("--seed <number>", "the first seed (default: a random one)", wholeNumber)
    .option("--count <number>", "how many seeds to run, counting up", wholeNumber, 1)
    .option("--jobs <number>", "how many to run at once (default: one for each core)", wholeNumber)
    .option("--faults <list>", "only these kinds of fault, with commas between (default: some, drawn from the seed)")
    .option("--trace", "print every fault and every line that a kernel logs")
    .option("--keep-going", "do not stop at the first seed that fails")
    .examples("idps sim --seed 42 --trace", "idps sim --seed 1 --count 10000")
    .action(simulate);
}
