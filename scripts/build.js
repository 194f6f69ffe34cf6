// Compiles src/ to dist/, from scratch, so that a deleted source file leaves nothing behind.
import { execFileSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";

rmSync("dist", { recursive: true, force: true });
execFileSync("node_modules/.bin/tsc", { stdio: "inherit" });
chmodSync("dist/cli/main.js", 0o755);
