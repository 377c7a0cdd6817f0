import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    exclude: ["test/system/**", "test/long/**"],
    testTimeout: 120_000,
    hookTimeout: 60_000,
    // Many tests wait on other processes.
    maxWorkers: 3,
    // The simulator runs several times faster as Node loads it than through vitest's module wrappers.
    server: { deps: { external: [/\/dist\//] } },
  },
});
