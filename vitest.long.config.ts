import { defineConfig } from "vitest/config";

// Long searches, and installs. None depends on timing, so they can share the processors.
export default defineConfig({
  test: {
    include: ["test/long/**/*.test.ts"],
    testTimeout: 300_000,
    maxWorkers: 2,
    server: { deps: { external: [/\/dist\//] } },
  },
});
