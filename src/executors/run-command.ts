import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { INPUT_FOLDER } from "../steps/command.ts";
import type { CommandSpec } from "../steps/spec.ts";
import { mapFinding } from "../store/objects.ts";
import { Drafts, type Product } from "../store/product.ts";
import { Stage } from "../store/stage.ts";
import { wroteToInput } from "../store/views.ts";
import { codeOf, messageOf, UserError } from "../text/errors.ts";
import { shellQuote } from "../text/shell-quote.ts";
import { type Attempt, assertWritten, endOf, type Logs, readLog, StepFailure, type Yield } from "./attempt.ts";
import { bashScript, CommandLine, showCommand } from "./command-line.ts";
import { commandEnvironment, redact } from "./environment.ts";
import type { Executor, Exit, Launch } from "./executor.ts";

/** Linux takes at most 128 KiB in one argument. A longer script goes through a file. */
const LONGEST_INLINE_SCRIPT = 30_000;

/** Opening one of these empties the file behind it, so a command that names one gets pipes, at two more processes. */
const STREAM_PATHS = /\/dev\/(std(out|err)|fd\/[12])\b|\/proc\/self\/fd\/[12]\b/;
const THROUGH_PIPES = "exec > >(cat) 2> >(cat >&2); ";

/** One attempt at a command: stage its inputs, run it, check its inputs, and collect its outputs. */
export class CommandRun {
  readonly #spec: CommandSpec;
  readonly #attempt: Attempt;
  readonly #executor: Executor;
  readonly #stage: Stage;
  readonly #gaps: string[][];
  readonly #line: CommandLine;
  readonly #script: string | undefined;
  readonly #launch: Launch;

  constructor(spec: CommandSpec, values: readonly unknown[], attempt: Attempt, executor: Executor) {
    const { scratch } = attempt;
    const line = new CommandLine(values);
    this.#spec = spec;
    this.#executor = executor;
    this.#attempt = attempt;
    this.#stage = new Stage(scratch, attempt.workspace.digests);
    this.#line = line;
    this.#gaps = spec.gaps.map((words) => line.texts(words));
    this.#script = spec.script && bashScript(spec.script, this.#gaps);
    const stdin = spec.stdin === undefined ? undefined : `${scratch}/${line.stdin(spec.stdin)}`;
    const own = spec.env.map(([name, words]) => [name, line.texts(words).join(" ")]);
    const env = { ...commandEnvironment(spec.settings.passEnv, attempt.cpus), ...Object.fromEntries(own) };
    this.#launch = {
      argv: this.#argv(),
      cwd: scratch,
      env,
      stdin,
      stdout: `${scratch}.stdout`,
      stderr: `${scratch}.stderr`,
    };
  }

  #argv(): string[] {
    const words = this.#gaps.flat();
    const prelude = STREAM_PATHS.test(this.#script ?? words.join(" ")) ? THROUGH_PIPES : "";
    if (this.#script === undefined) return prelude ? ["bash", "-c", `${prelude}exec "$@"`, "bash", ...words] : words;
    if (this.#script.length <= LONGEST_INLINE_SCRIPT) return ["bash", "-c", prelude + this.#script];
    writeFileSync(`${this.#attempt.scratch}.sh`, prelude + this.#script);
    return ["bash", `${this.#attempt.scratch}.sh`];
  }

  async stage(): Promise<void> {
    const { scratch } = this.#attempt;
    mkdirSync(scratch);
    for (const [path, text] of this.#line.lists) {
      mkdirSync(dirname(`${scratch}/${path}`), { recursive: true });
      writeFileSync(`${scratch}/${path}`, text);
    }
    await mapFinding([...this.#line.staged], ([path, { handle, open }]) => this.#stage.add(path, handle, open));
  }

  async run(): Promise<Yield> {
    const { signal, title } = this.#attempt;
    try {
      const exit = await this.#executor.run(this.#launch, signal).catch((error: unknown) => ({ error }));
      // This comes first: a damaged input must be found however the command ended.
      const changed = await this.#stage.changed(title);
      if (changed !== undefined) throw wroteToInput(changed.slice(changed.indexOf("/") + 1));
      if ("error" in exit) throw this.#explainStart(exit.error);
      this.#checkExit(exit);
      return { product: await this.#collect(), logs: this.#logs(), usesScratch: true };
    } catch (error) {
      throw this.#failure(error);
    }
  }

  /** Call this before the scratch folder is removed. */
  unstage(): void {
    this.#stage.unlink();
  }

  #explainStart(error: unknown): unknown {
    const program = this.#launch.argv[0];
    switch (codeOf(error)) {
      case "ENOENT":
        return new UserError(`there is no program "${program}"`, { hint: "Install it, or add its folder to PATH." });
      case "EACCES":
        return new UserError(`"${program}" is not executable`, { hint: "Give it the run bit with chmod +x." });
      case "E2BIG":
        return new UserError("its command line is too long for the system", { hint: "Pass the files with listOf()." });
      default:
        return error;
    }
  }

  #checkExit({ code, signal, leftovers }: Exit): void {
    if (code !== null && this.#spec.okCodes.includes(code)) {
      if (leftovers === "idle") this.#attempt.warn(`${this.#spec.name} left processes running, which were ended`);
      if (leftovers !== "unfinished") return;
      throw new UserError("it left processes running that may not have finished its outputs", {
        hint: 'End the script with "wait", or kill them in it.',
      });
    }
    throw new UserError(code === null ? `it was killed by ${signal}` : `it exited with status ${code}`, {
      hint: signal === "SIGKILL" ? "That is often the system running out of memory." : EXIT_HINTS[code ?? 0],
    });
  }

  async #collect(): Promise<Product> {
    const { scratch, views } = this.#attempt;
    const drafts = new Drafts(views.place);
    const parts = this.#spec.outputs.map(({ key, path, isDir }) => {
      return [key, isDir ? drafts.dir(`${scratch}/${path}`) : drafts.file(`${scratch}/${path}`)] as const;
    });
    const [key, handle] = parts[0] ?? [undefined, drafts.file(this.#launch.stdout, "stdout")];
    assertWritten(drafts, scratch, (name) => !name.startsWith(INPUT_FOLDER));
    await drafts.seal();
    if (key === undefined) return { kind: "handle", handle };
    return { kind: "record", parts: parts.map(([name = "", part]) => [name, part]) };
  }

  #log(path: string): Buffer {
    const bytes = existsSync(path) ? readLog(path) : Buffer.alloc(0);
    const { passEnv } = this.#spec.settings;
    return passEnv.length === 0 ? bytes : Buffer.from(redact(bytes.toString("latin1"), passEnv, "latin1"), "latin1");
  }

  #logs(): Logs {
    const stderr = this.#log(this.#launch.stderr);
    return this.#spec.outputs.length === 0 ? { stderr } : { stderr, stdout: this.#log(this.#launch.stdout) };
  }

  #failure(error: unknown): StepFailure {
    const stdout = this.#log(this.#launch.stdout);
    const log = endOf(this.#log(this.#launch.stderr)) ?? (stdout.includes(0) ? undefined : endOf(stdout));
    const failure = { message: messageOf(error), command: showCommand(this.#spec, this.#gaps), log };
    return new StepFailure(failure, error);
  }

  /** Puts the script and the logs into the scratch folder, for someone who wants to look into a failure. */
  leaveEvidence(): void {
    const { scratch } = this.#attempt;
    const { env, stdin } = this.#launch;
    const names = ["LC_ALL", "TZ", "HEADRACE_CPUS", ...this.#spec.env.map(([name]) => name)];
    const lines = [
      `export ${names.map((name) => `${name}=${shellQuote(env[name] ?? "")}`).join(" ")}`,
      `exec < ${shellQuote(stdin?.slice(scratch.length + 1) ?? "/dev/null")}`,
      this.#script ?? this.#gaps.flat().map(shellQuote).join(" "),
    ];
    writeFileSync(`${scratch}/.command.sh`, `${lines.join("\n")}\n`);
    for (const log of ["stdout", "stderr"]) {
      if (existsSync(`${scratch}.${log}`)) renameSync(`${scratch}.${log}`, `${scratch}/.${log}`);
    }
  }
}

const EXIT_HINTS: Readonly<Record<number, string>> = {
  126: "A program could not be started. Check its run bit, and for very many arguments use listOf().",
  127: "A program was not found. Install it, or add its folder to PATH.",
  137: "A process was killed, which is often the system running out of memory.",
  141: "A pipe was closed early, as by head. If that is meant, write (producer || true) | head.",
};
