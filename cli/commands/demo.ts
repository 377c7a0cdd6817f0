// Runs the demo, in the terminal or for a browser.
import { badInput } from "../../core/errors.js";
import { printable } from "../../core/text.js";
import type { CliCommand } from "../common/command.js";
import { SCENARIOS } from "../demo/scenarios/index.js";

const LIST = SCENARIOS.map(({ name, summary }) => `  ${name.padEnd(18)}${summary}`).join("\n");

export function register(program: CliCommand): void {
  program
    .command("demo")
    .description("run a bank on three local kernels, break things, and check the books")
    .argument("[scenario]", "one to show (default: all in turn)")
    .option("--web", "keep the cluster running, and break it yourself from the web console")
    .addHelpText("after", `\nScenarios:\n${LIST}`)
    .examples("idps demo", "idps demo kill-sequencer", "idps demo --web")
    .action(async (wanted: string | undefined, { web }: { web?: boolean }) => {
      if (web) {
        if (wanted !== undefined) throw badInput("--web plays no scenario. Leave one of them out.");
        const { runWebDemo } = await import("../demo/web.js");
        return runWebDemo();
      }
      const scenarios = SCENARIOS.filter(({ name }) => wanted === undefined || name === wanted);
      if (scenarios.length === 0) {
        const problem = `there is no scenario "${printable(wanted ?? "")}"`;
        throw badInput(`${problem}. Name one of these, or none to see them all:\n${LIST}`);
      }
      const { runDemo } = await import("../demo/demo.js");
      process.exitCode = await runDemo(scenarios);
    });
}
