import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

export const CHECKOUT = fileURLToPath(new URL("..", import.meta.url));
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

let program;

/** The `headrace` of a package that is packed and installed as a user's is. */
export function installed() {
  if (!program) {
    const cwd = mkdtempSync(join(tmpdir(), "headrace-installed-"));
    process.on("exit", () => rmSync(cwd, { recursive: true, force: true }));
    writeFileSync(join(cwd, "package.json"), "{}");
    const npm = (...args) => execFileSync("npm", [...args, "--silent", "--ignore-scripts"], { cwd, encoding: "utf8" });
    npm("install", npm("pack", CHECKOUT).trim().split("\n").at(-1));
    program = join(cwd, "node_modules/.bin/headrace");
  }
  return program;
}

/** The wall time of a program in seconds, or nothing if it was ended at `limit`. `check` gets its stdout. */
export async function timed([name, ...args], { limit = 600, check, ...options } = {}) {
  const started = performance.now();
  // A log file costs every tool the same, where a pipe would wake this process for each line.
  const log = join(tmpdir(), `headrace-bench-${process.pid}.log`);
  const fd = openSync(log, "w");
  const child = spawn(name, args, { ...options, detached: true, stdio: ["ignore", check ? "pipe" : fd, fd] });
  const stdout = check && text(child.stdout);
  const timer = setTimeout(() => process.kill(-child.pid, "SIGKILL"), 1000 * limit);
  const [status, signal] = await once(child, "close");
  const seconds = (performance.now() - started) / 1000;
  clearTimeout(timer);
  closeSync(fd);
  const end = readFileSync(log, "utf8").slice(-2000);
  rmSync(log);
  if (signal === "SIGKILL" && seconds >= limit) return undefined;
  if (status !== 0) throw new Error(`${name} ${args.join(" ")} failed:\n${end}`);
  check?.(await stdout);
  return seconds;
}

export function resultOf(folder, name) {
  return JSON.parse(readFileSync(join(folder, "results", `${name}.json`), "utf8"));
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
