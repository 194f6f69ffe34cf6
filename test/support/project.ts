import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { plan, RunError, run } from "headrace";
import { onTestFinished } from "vitest";

export const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
export const CLI = join(CHECKOUT, "dist/cli/main.js");
/** Starts a pipeline's source text. */
export const IMPORTS =
  'import { all, command, dir, file, formats, glob, listOf, param, sh, sheet, step } from "headrace";\n';

/** Starts a process that is killed, if it is still there, when the test ends. */
export function launch(argv, { env = {}, ...options } = {}) {
  const child = spawn(argv[0], argv.slice(1), { ...options, env: { ...process.env, ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  const done = new Promise((resolve, reject) => {
    child.on("error", reject).on("close", (status, signal) => resolve({ status, signal, ...output }));
  });
  onTestFinished(() => child.kill("SIGKILL") && once(child, "exit"));
  return { child, output, done };
}

/** A temporary folder with a pipeline in it, removed when the test ends. */
export class Project {
  root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "headrace-test-")));
  /** Those of the library runs so far. */
  warnings = [];

  constructor(files = {}) {
    // What a killed process had started may still write here. Unlike `rmSync`, this lists a folder again on each retry.
    onTestFinished(() => fs.promises.rm(this.root, { recursive: true, force: true, maxRetries: 10 }));
    this.write(files);
  }

  /** A copy of one of the examples, without what running it has left. */
  static example(name) {
    const project = new Project();
    const filter = (path) => !/\/(\.headrace|results)$/.test(path);
    fs.cpSync(join(CHECKOUT, "examples", name), project.root, { recursive: true, filter });
    return project;
  }

  path(...parts) {
    return join(this.root, ...parts);
  }

  write(files) {
    for (const [name, content] of Object.entries(files)) {
      fs.mkdirSync(dirname(this.path(name)), { recursive: true });
      fs.writeFileSync(this.path(name), content);
    }
  }

  link(name, target) {
    fs.mkdirSync(dirname(this.path(name)), { recursive: true });
    fs.symlinkSync(target, this.path(name));
  }

  read(name) {
    return fs.readFileSync(this.path(name), "utf8");
  }

  readJson(name) {
    return JSON.parse(this.read(name));
  }

  has(name) {
    return fs.existsSync(this.path(name));
  }

  remove(name) {
    fs.rmSync(this.path(name), { recursive: true });
  }

  edit(name, from, to) {
    const text = this.read(name);
    if (!text.includes(from)) throw new Error(`${name} does not hold ${from}`);
    this.write({ [name]: text.replace(from, () => to) });
  }

  /** The files below a folder, without hidden ones. */
  list(folder) {
    if (!this.has(folder)) return [];
    const names = fs.readdirSync(this.path(folder), { recursive: true });
    return names.filter((name) => !/(^|\/)\./.test(name) && fs.statSync(this.path(folder, name)).isFile()).sort();
  }

  /** The paths of the default store's objects that one step made. */
  objects(step) {
    const names = this.list(".headrace/store/data").filter((name) => name.startsWith(`${step}.`));
    return names.map((name) => `.headrace/store/data/${name}`);
  }

  get records() {
    return this.list(".headrace/store/steps");
  }

  #options(options) {
    return { root: this.root, jobs: 2, onWarning: (message) => this.warnings.push(message), ...options };
  }

  run(targets, options = {}) {
    return run(targets, this.#options(options));
  }

  plan(targets, options = {}) {
    return plan(targets, this.#options(options));
  }

  /** The result of a run that must fail. */
  async fail(targets, options = {}) {
    const outcome = await this.run(targets, options).catch((error) => error);
    if (outcome instanceof RunError) return outcome.result;
    throw outcome instanceof Error ? outcome : new Error("the run did not fail");
  }

  start(args, { node = process.execPath, ...options } = {}) {
    return launch([node, CLI, ...args], { cwd: this.root, ...options });
  }

  cli(args, options = {}) {
    return this.start(args, options).done;
  }

  /** The summary of a `headrace run` that must succeed. */
  async json(args = [], options = {}) {
    const { status, stdout, stderr } = await this.cli(["run", "--json", ...args], options);
    if (status !== 0) throw new Error(`headrace exited with ${status}:\n${stderr}`);
    return JSON.parse(stdout);
  }
}

const titleOf = ({ name, label }) => (label === null ? name : `${name}[${label}]`);

/** The titles of the steps that have a status, sorted. */
export function having(status, { steps }) {
  return steps
    .filter((step) => step.status === status)
    .map(titleOf)
    .sort();
}

export const ran = (summary) => having("ran", summary);

/** One field of every step, by title. */
export function fieldOf(field, { steps }) {
  return Object.fromEntries(steps.map((step) => [titleOf(step), step[field]]));
}

export async function until(holds, what = String(holds)) {
  for (const deadline = Date.now() + 90_000; !(await holds()); await sleep(15)) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
  }
}

export async function collect(stream) {
  const items = [];
  for await (const item of stream) items.push(item);
  return items;
}

/** A process that has ended but that nobody has waited for counts as gone. */
export function isAlive(pid) {
  try {
    process.kill(pid, 0);
    return !fs.existsSync("/proc/self") || !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

/** The environment that preloads `meddle.cjs` with some settings. */
export function meddling(settings) {
  return { ...settings, NODE_OPTIONS: `--require ${JSON.stringify(join(CHECKOUT, "test/support/meddle.cjs"))}` };
}
