import type { Command } from "commander";
import { printable } from "../core/text.js";
import { configOf, examples } from "./common.js";
import { timeoutOption } from "./timeout.js";

export function register(program: Command): void {
  program
    .command("deploy")
    .description("bundle a file's classes and switch every replica to them")
    .argument("<file>", "TypeScript or JavaScript that exports classes extending ReplicatedObject")
    .addOption(timeoutOption("how long to wait for the cluster (default: 10)"))
    .addHelpText("after", examples("idps deploy examples/bank/bank.ts"))
    .action(async (file: string, { timeout }: { timeout?: number }, command: Command) => {
      const [{ bundleFile }, { deploy }, { place }] = await Promise.all([
        import("../objects/deploy/bundle.js"),
        import("../client/admin/deploy.js"),
        import("../objects/directory/placement.js"),
      ]);
      const bundle = await bundleFile(file);
      const loaded = configOf(command);
      const position = await deploy(loaded, bundle, timeout);
      const roster = { present: loaded.config.hosts.map(({ id }) => id), away: [] };
      process.stdout.write(`Deployed ${printable(file)} at position ${position}:\n`);
      for (const type of bundle.types) {
        const { hosts, validCount } = place(0, type, roster, 0);
        const name = printable(type.name);
        const replicas = `${hosts.length} replica${hosts.length === 1 ? "" : "s"}`;
        process.stdout.write(`  ${name}: ${replicas}, valid count ${validCount}\n`);
        if (type.replicas <= hosts.length) continue;
        process.stderr.write(
          `note: ${name} asks for ${type.replicas} replicas, and has ${replicas} until hosts are added.\n`,
        );
      }
    });
}
