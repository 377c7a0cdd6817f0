import { defineConfig } from "vitest/config";

// Long searches, and installs. In CI the searches get only the time that other tests leave.
export default defineConfig({
  test: {
    include: ["test/long/**/*.test.ts"],
    testTimeout: 900_000,
    maxWorkers: 2,
    server: { deps: { external: [/\/dist\//] } },
  },
});
