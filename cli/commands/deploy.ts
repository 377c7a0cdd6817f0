// Bundles a file's classes and deploys them.
import type { CliCommand } from "../common/command.js";
import { say, warn } from "../common/output.js";

export function register(program: CliCommand): void {
  program
    .command("deploy")
    .description("bundle a file's classes and switch every replica to them")
    .argument("<file>", "TypeScript or JavaScript that exports classes extending ReplicatedObject")
    .timeout("how long to wait to connect (default: 10), and for a migration (default: 60)")
    .examples("idps deploy examples/bank/bank.ts")
    .action(async (file: string, { timeout }: { timeout?: number }, command: CliCommand) => {
      const [{ bundleFile }, { deploy }, { replicaCount, validCountOf }] = await Promise.all([
        import("../../objects/deploy/bundle.js"),
        import("../../client/admin/deploy.js"),
        import("../../objects/directory/placement.js"),
      ]);
      const bundle = await bundleFile(file);
      const loaded = command.config();
      const position = await deploy(loaded, bundle, timeout);
      say(`Deployed ${file} at position ${position}:`);
      for (const type of bundle.types) {
        const count = replicaCount(type, loaded.config.hosts.length);
        const replicas = `${count} replica${count === 1 ? "" : "s"}`;
        const where = type.hosts ? `, on ${type.hosts.join(", ")}` : "";
        say(`  ${type.name}: ${replicas}, valid count ${validCountOf(type, count)}${where}`);
        if (type.replicas > count)
          warn(`note: ${type.name} asks for ${type.replicas} replicas, and has ${replicas} until hosts are added.`);
      }
    });
}
