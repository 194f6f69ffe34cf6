import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const CLI = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url));
const PEAK = fileURLToPath(new URL("./peak-memory.cjs", import.meta.url));

/** Calls `use` with a temporary folder that holds `files`. */
export async function inFolder(files, use) {
  const folder = mkdtempSync(join(tmpdir(), "headrace-bench-"));
  try {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), text);
    }
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Runs the CLI, and gives its wall time, its peak resident memory and the counts from its last line. */
export async function headrace(cwd, args, env = {}) {
  const peakFile = join(cwd, ".peak");
  const started = performance.now();
  const child = spawn(process.execPath, ["--require", PEAK, CLI, ...args], {
    cwd,
    env: { ...process.env, HEADRACE_STORE: "", PEAK_FILE: peakFile, ...env },
    stdio: ["ignore", "ignore", "pipe"],
  });
  let end = "";
  child.stderr.on("data", (text) => {
    end = (end + text).slice(-2000);
  });
  const [status] = await once(child, "close");
  if (status !== 0) throw new Error(`headrace ${args.join(" ")} failed:\n${end}`);
  const [, ran, cached] = /(\d+) ran, (\d+) cached/.exec(end)?.map(Number) ?? [];
  return {
    seconds: (performance.now() - started) / 1000,
    megabytes: Number(readFileSync(peakFile)) / 1e6,
    ran,
    cached,
  };
}

export function resultOf(folder, name) {
  return JSON.parse(readFileSync(join(folder, "results", `${name}.json`), "utf8"));
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
