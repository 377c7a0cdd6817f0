import type { Command } from "commander";
import { printable } from "../../core/text.js";
import { configOf, examples, timeoutOption } from "../common/options.js";

export function register(program: Command): void {
  program
    .command("deploy")
    .description("bundle a file's classes and switch every replica to them")
    .argument("<file>", "TypeScript or JavaScript that exports classes extending ReplicatedObject")
    .addOption(timeoutOption("how long to wait to connect (default: 10), and for a migration (default: 60)"))
    .addHelpText("after", examples("idps deploy examples/bank/bank.ts"))
    .action(async (file: string, { timeout }: { timeout?: number }, command: Command) => {
      const [{ bundleFile }, { deploy }, { replicaCount, validCountOf }] = await Promise.all([
        import("../../objects/deploy/bundle.js"),
        import("../../client/admin/deploy.js"),
        import("../../objects/directory/placement.js"),
      ]);
      const bundle = await bundleFile(file);
      const loaded = configOf(command);
      const position = await deploy(loaded, bundle, timeout);
      process.stdout.write(`Deployed ${printable(file)} at position ${position}:\n`);
      for (const type of bundle.types) {
        const count = replicaCount(type, loaded.config.hosts.length);
        const validCount = validCountOf(type, count);
        const name = printable(type.name);
        const replicas = `${count} replica${count === 1 ? "" : "s"}`;
        process.stdout.write(
          `  ${name}: ${replicas}, valid count ${validCount}${type.hosts ? `, on ${printable(type.hosts.join(", "))}` : ""}\n`,
        );
        if (type.replicas <= count) continue;
        process.stderr.write(
          `note: ${name} asks for ${type.replicas} replicas, and has ${replicas} until hosts are added.\n`,
        );
      }
    });
}
