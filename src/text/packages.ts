import { createRequire } from "node:module";

/** Loads a package at once. For one that is CommonJS this is quicker than an import, which first scans it for exports. */
export const requirePackage: <T>(name: string) => T = createRequire(import.meta.url);
