import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { initCluster } from "../../cli/common/new-cluster.js";
import { parseConfig } from "../../core/config/load.js";
import { ChecksumWatch } from "../../kernel/fail-stop/checksum-watch.js";
import { foundingMembership } from "../../kernel/order/membership.js";
import { scratchFolder } from "../support/cli.js";

/** The settings as a kernel takes them. It is the kernel that works out how many notices are needed. */
function inEffect(text: string) {
  const config = parseConfig(text, "cluster.toml");
  const host = { config, order: { membership: foundingMembership(config.hosts) } };
  return { ...config, failureNotices: Reflect.get(ChecksumWatch.prototype, "noticesNeeded", { host }) };
}

const sizes = [1, 2, 3, 4, 5, 8].flatMap((local) => [
  { local, observers: [] },
  { local: local + 2, observers: ["h1", "h2"] },
]);

it.each(["fast", "relaxed"] as const)("every commented setting of a new %s file is its default", (timing) => {
  for (const size of sizes) {
    const text = readFileSync(initCluster({ dir: scratchFolder(), timing, ...size }).path, "utf8");
    const commented = text.match(/^# \w+ = .*$/gm) ?? [];
    expect(commented.length).toBeGreaterThanOrEqual(size.local < 3 ? 4 : 5);
    for (const line of commented) expect(inEffect(text.replace(line, line.slice(2))), line).toEqual(inEffect(text));
  }
});
