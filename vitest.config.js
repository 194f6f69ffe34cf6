import { defineConfig } from "vitest/config";

// Tests import "headrace" as users do, and get the built package.
const shared = {
  testTimeout: 240_000,
  hookTimeout: 120_000,
  server: { deps: { external: [/\/dist\//] } },
  env: { AWS_EC2_METADATA_DISABLED: "true", HEADRACE_STORE: "" },
};

export default defineConfig({
  test: {
    maxWorkers: 3,
    projects: [
      { test: { ...shared, name: "core", include: ["test/*.test.ts", "examples/*/*.test.ts"] } },
      { test: { ...shared, name: "thorough", include: ["test/thorough/*.test.ts"], testTimeout: 600_000 } },
      { test: { ...shared, name: "services", include: ["test/services/*.test.ts"], testTimeout: 600_000 } },
    ],
  },
});
