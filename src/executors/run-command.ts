import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import type { CommandSpec } from "../steps/spec.ts";
import { Drafts, type Product } from "../store/product.ts";
import { codeOf, messageOf, UserError } from "../text/errors.ts";
import { type Attempt, endOf, type Logs, readLog, StepFailure, type Work, type Yield } from "./attempt.ts";
import { FIXED, redact } from "./environment.ts";
import type { Executor, Exit, StepLaunch } from "./executor.ts";
import type { Ground } from "./ground.ts";
import { outsInSitu, SituGround } from "./in-situ/ground.ts";
import type { Survey } from "./in-situ/survey.ts";
import { ScratchGround } from "./scratch-ground.ts";

/** Linux takes at most 128 KiB in one argument. A longer script goes through a file. */
const LONGEST_INLINE_SCRIPT = 30_000;

/** Opening one of these empties the file behind it, so a command that names one gets pipes, at two more processes. */
const STREAM_PATHS = /\/dev\/(std(out|err)|fd\/[12])\b|\/proc\/self\/fd\/[12]\b/;
const THROUGH_PIPES = "exec > >(cat) 2> >(cat >&2); ";

/** One attempt at a command: make its ground ready, run it, check its inputs, and collect its outputs. */
export class CommandRun implements Work {
  readonly #spec: CommandSpec;
  readonly #attempt: Attempt;
  readonly #executor: Executor;
  readonly #ground: Ground;
  readonly #launch: Omit<StepLaunch, "inputs">;

  constructor(spec: CommandSpec, values: readonly unknown[], attempt: Attempt, executor: Executor) {
    const { scratch } = attempt;
    this.#spec = spec;
    this.#executor = executor;
    this.#attempt = attempt;
    this.#ground = spec.habitat?.footprint
      ? new SituGround(spec, values[0] as Survey, attempt)
      : new ScratchGround(spec, values, attempt);
    const { script, plain, cwd, env, stdin } = this.#ground.invocation;
    this.#launch = {
      argv: this.#argv(),
      plain: STREAM_PATHS.test(script ?? "") ? undefined : plain,
      cwd,
      env,
      stdin,
      stdout: `${scratch}.stdout`,
      stderr: `${scratch}.stderr`,
      outputs: spec.habitat?.footprint ? outsInSitu(spec) : spec.outputs.map(({ path }) => `${scratch}/${path}`),
      byproducts: [],
      okCodes: spec.okCodes,
      ownVariables: [...Object.keys(FIXED), "HEADRACE_CPUS", ...spec.env.map(([name]) => name)],
    };
  }

  #argv(): readonly string[] {
    const { script, words } = this.#ground.invocation;
    const prelude = STREAM_PATHS.test(script ?? words.join(" ")) ? THROUGH_PIPES : "";
    if (script === undefined) return prelude ? ["bash", "-c", `${prelude}exec "$@"`, "bash", ...words] : words;
    if (script.length <= LONGEST_INLINE_SCRIPT) return ["bash", "-c", prelude + script];
    if (!this.#attempt.isAdopted) writeFileSync(`${this.#attempt.scratch}.sh`, prelude + script);
    return ["bash", `${this.#attempt.scratch}.sh`];
  }

  stage(): Promise<void> {
    if (!this.#attempt.isAdopted) mkdirSync(this.#attempt.scratch);
    return this.#ground.prepare();
  }

  async run(): Promise<Yield> {
    try {
      const launch = { ...this.#launch, inputs: this.#executor.adopt ? this.#ground.sources() : [] };
      const exit = await this.#executor.run(launch, this.#attempt).catch((error: unknown) => ({ error }));
      // This comes first: a damaged input must be found however the command ended.
      await this.#ground.inspect();
      if ("error" in exit) throw this.#explainStart(exit.error);
      this.#checkExit(exit);
      const made = (await this.#ground.collect()) ?? { product: await this.#stdout() };
      return { ...made, logs: this.#logs(), usesScratch: true, duration: exit.duration };
    } catch (error) {
      throw this.#failure(error);
    }
  }

  unstage(): void {
    this.#ground.leave();
  }

  #explainStart(error: unknown): unknown {
    const program = this.#launch.argv[0]?.replace(`${this.#attempt.scratch}/`, "");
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

  async #stdout(): Promise<Product> {
    const drafts = new Drafts(this.#attempt.views.place);
    const handle = drafts.file(this.#launch.stdout, "stdout");
    await drafts.seal();
    // In the small languages nothing can take it as an input, so it is meant for the user.
    const text = this.#spec.habitat ? this.#log(this.#launch.stdout).toString().trimEnd() : "";
    if (text !== "" && !text.includes("\0")) for (const line of text.split("\n")) this.#attempt.log(line);
    return { kind: "handle", handle };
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
    const stderr = endOf(this.#log(this.#launch.stderr));
    // Where stdout is the result, it is data, and tells of the failure only if nothing else does.
    const isLog = !stdout.includes(0) && (this.#spec.outputs.length > 0 || stderr === undefined);
    const log = [isLog && endOf(stdout), stderr].filter(Boolean).join("\n") || undefined;
    const failure = { message: messageOf(error), command: this.#ground.show(), log };
    return new StepFailure(failure, error);
  }

  leaveEvidence(): void {
    const { scratch } = this.#attempt;
    writeFileSync(`${scratch}/.command.sh`, `${this.#ground.replay().join("\n")}\n`);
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
  143: "A process was ended by SIGTERM.",
};
