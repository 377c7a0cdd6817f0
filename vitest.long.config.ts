import { defineConfig } from "vitest/config";

// Long searches, and slow tests of real processes. In CI the searches get only the time that other tests leave.
export default defineConfig({
  test: {
    include: ["test/long/**/*.test.ts"],
    testTimeout: 900_000,
    hookTimeout: 60_000,
    maxWorkers: 3,
    server: { deps: { external: [/\/dist\//] } },
  },
});
