import type { Script } from "node:vm";

/*
 * To compile Headrace is a quarter of a short run, so V8's bytecode is kept in the user's cache folder. Node has such a
 * cache of its own only from version 22. Without it a run is slower, and just as right.
 *
 * A file is the digest of the rest, a line of JSON with each source's digest and its bytecode's length, and the bytecodes.
 */

// To import a built-in module is to run all its getters, which load modules that a short run does not need.
const { hash } = process.getBuiltinModule("node:crypto");
const fs = process.getBuiltinModule("node:fs");
const { createRequire, Module, wrap } = process.getBuiltinModule("node:module");
const { dirname, isAbsolute, join } = process.getBuiltinModule("node:path");
const vm = process.getBuiltinModule("node:vm");

const MOST_FILES = 10;
const SEAL_LENGTH = 64;

interface Compiler {
  _compile(this: NodeJS.Module, source: string, filename: string): unknown;
}

/** Each installation has a file for each Node that runs it. */
function fileFor(entry: string): string | undefined {
  const { XDG_CACHE_HOME, HOME = "" } = process.env;
  const home = XDG_CACHE_HOME || HOME;
  // Under sudo the home may be another user's, who could not remove what root left there.
  if (!isAbsolute(home) || !fs.existsSync(home) || fs.statSync(home).uid !== process.getuid?.()) return undefined;
  const name = hash("sha256", JSON.stringify([entry, process.version, process.arch]));
  return join(home, XDG_CACHE_HOME ? "" : ".cache", "headrace/code", name);
}

/** V8 runs whatever it is given, so a file counts only if it is whole, and nobody else could have written it. */
function read(path: string): Map<string, Buffer> {
  const bytecodes = new Map<string, Buffer>();
  try {
    const { uid, mode } = fs.lstatSync(path);
    if (uid !== process.getuid?.() || mode & 0o022) return bytecodes;
    const bytes = fs.readFileSync(path);
    if (hash("sha256", bytes.subarray(SEAL_LENGTH)) !== bytes.toString("latin1", 0, SEAL_LENGTH)) return bytecodes;
    let at = bytes.indexOf("\n") + 1;
    for (const [digest, length] of JSON.parse(bytes.toString("latin1", SEAL_LENGTH, at)) as [string, number][]) {
      bytecodes.set(digest, bytes.subarray(at, at + length));
      at += length;
    }
  } catch {
    // There is none yet.
  }
  return bytecodes;
}

function write(path: string, scripts: ReadonlyMap<string, Script>): void {
  const [folder, draft] = [dirname(path), `${path}.${process.pid}`];
  try {
    fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
    const bytecodes = Array.from(scripts.values(), (script) => script.createCachedData());
    const lengths = Array.from(scripts.keys(), (digest, i) => [digest, bytecodes[i]?.length]);
    const rest = Buffer.concat([Buffer.from(`${JSON.stringify(lengths)}\n`), ...bytecodes]);
    fs.writeFileSync(draft, Buffer.concat([Buffer.from(hash("sha256", rest)), rest]), { mode: 0o600, flag: "wx" });
    fs.renameSync(draft, path);
    const files = fs.readdirSync(folder).map((name) => [name, fs.statSync(join(folder, name)).mtimeMs] as const);
    for (const [name] of files.sort(([, a], [, b]) => b - a).slice(MOST_FILES)) fs.rmSync(join(folder, name));
  } catch {
    // The home folder may be read-only or full.
  }
}

/**
 * Requires a CommonJS module, with the bytecode of all that it loads at once. None of that may call `import()`.
 * `keep` saves the bytecode, if any was lacking.
 */
export function requireCached<T>(entry: string): { readonly exports: T; keep(): void } {
  const path = fileFor(entry);
  const bytecodes = path === undefined ? undefined : read(path);
  const scripts = new Map<string, Script>();
  const compiler = Module.prototype as unknown as Compiler;
  const { _compile } = compiler;
  compiler._compile = function (source, filename) {
    const digest = hash("sha256", source);
    const script = new vm.Script(wrap(source), { filename, cachedData: bytecodes?.get(digest) });
    scripts.set(digest, script);
    const body = script.runInThisContext() as (...parameters: unknown[]) => unknown;
    return body.call(this.exports, this.exports, createRequire(filename), this, filename, dirname(filename));
  };
  try {
    const keep = (): void => {
      const isLacking = [...scripts.values()].some((script) => script.cachedDataRejected !== false);
      if (path !== undefined && isLacking) write(path, scripts);
    };
    return { exports: createRequire(entry)(entry) as T, keep };
  } finally {
    compiler._compile = _compile;
  }
}
