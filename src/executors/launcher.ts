import { type ChildProcess, spawn } from "node:child_process";
import type { Socket } from "node:net";
import { constants } from "node:os";
import { shellQuote, shellWords } from "../text/shell-quote.ts";
import type { Ending } from "./attend.ts";
import type { Launch, PlainCall } from "./executor.ts";
import { MARK } from "./process-tree.ts";

const TOO_OLD = 99;

/**
 * Forks ahead of need, into a process group of its own. The fork reads a length and that much script, and runs it.
 * The answer is its status and pid.
 * If the group lives on, the loop ends, so that what is left in its session is never taken for the next process's.
 * Job control is on only for the fork, or `wait` would take a process that is stopped for one that has ended.
 */
const LOOP = `
exec 2>&1
((BASH_VERSINFO > 4)) || exit ${TOO_OLD}
unset -v PWD OLDPWD SHLVL
while :; do
  set -m
  (if read -r _hr && read -r -N "$_hr" _hr; then eval "$_hr"; else kill $$; fi) &
  set +m
  wait $!
  _hr=$?
  kill -0 -$! 2>/dev/null && echo "ended $_hr $! leaving" && exit
  echo "ended $_hr $!"
done`;

/** Variables that mean something to the shell that sets them. */
const SHELLS_OWN =
  /^(BASH.*|SHELLOPTS|E?UID|PPID|GROUPS|S?RANDOM|SECONDS|EPOCH\w+|LINENO|HISTCMD|FUNCNAME|DIRSTACK|PIPESTATUS|OPTIND|POSIXLY_CORRECT|EXECIGNORE)$/;
/** Well below the most that the system takes in one argument. */
const LONGEST_SCRIPT = 30_000;

/** A test for a program. It finds no built-in command, as `exec` does not. */
function finds(program = ""): string {
  return `type -P -- ${shellQuote(program)} >/dev/null`;
}

/** Where the program or its input is missing, the shell runs after all, and says so as it always does. */
function withoutShell({ words, reads, writes }: PlainCall, streams: string): string {
  const [isReadable, input] =
    reads === undefined ? [":", ""] : [`[[ -r ${shellQuote(reads)} ]]`, `<${shellQuote(reads)}`];
  const output = writes === undefined ? "" : `>${shellQuote(writes)}`;
  return `${finds(words[0])} && ${isReadable} && exec ${streams} && { export PWD SHLVL=1; exec -- ${shellWords(words)} ${input} ${output}; exit 1; }`;
}

/** Whatever could go wrong is found out first, so that it can be left to a way of starting that says what it was. */
function scriptOf({ argv, plain, cwd, env, stdin, stdout, stderr }: Launch): string | undefined {
  const variables = Object.entries(env).filter(([name]) => name !== "_");
  if (!env.PATH || variables.some(([name]) => !/^[A-Za-z_]\w*$/.test(name) || SHELLS_OWN.test(name))) return undefined;
  const streams = `<${shellQuote(stdin ?? "/dev/null")} >>${shellQuote(stdout)} 2>>${shellQuote(stderr)}`;
  const script = [
    `cd -P ${shellQuote(cwd)} && export ${shellWords(variables.map(([name, value]) => `${name}=${value}`))} && {`,
    plain ? withoutShell(plain, streams) : "",
    `${finds(argv[0])} && exec ${streams} && exec -- ${shellWords(argv)}; }; echo refused`,
  ].join("\n");
  return script.length <= LONGEST_SCRIPT && !script.includes("\0") ? script : undefined;
}

/**
 * A long-lived bash that starts processes, one at a time. Node forks the whole of itself to start one, which takes
 * several times as long and holds up its only thread. It leads a session, which its processes share.
 */
export class Launcher {
  readonly #shell: ChildProcess;
  #said = "";
  #answer: ((ending: Ending | undefined) => void) | undefined;
  #isGone = false;
  readonly #gone: Promise<void>;
  /** Its bash is too old. */
  isUnfit = false;

  constructor(mark: string) {
    // What it passes on is all set for each process, but its own mark has to be there for clean-up to find it.
    this.#shell = spawn("bash", ["--norc", "-c", LOOP, "bash"], {
      cwd: "/",
      detached: true,
      env: { PATH: process.env.PATH, [MARK]: mark },
      stdio: ["pipe", "pipe", "ignore"],
    });
    this.#shell.stdin?.on("error", () => {});
    this.#shell.stdout?.setEncoding("latin1").on("data", (text: string) => this.#hear(text));
    this.#shell.on("error", () => {});
    this.#gone = new Promise((resolve) =>
      this.#shell.on("close", (code, signal) => resolve(this.#leave(code, signal))),
    );
    this.#hold(false);
  }

  get pid(): number | undefined {
    return this.#isGone ? undefined : this.#shell.pid;
  }

  /** Gives nothing if it did not start the process, which then has to be started in another way. */
  async run(launch: Launch): Promise<Ending | undefined> {
    const script = scriptOf(launch);
    if (script === undefined || this.pid === undefined) return undefined;
    this.#hold(true);
    this.#shell.stdin?.write(`${Buffer.byteLength(script)}\n${script}`);
    return new Promise((resolve) => {
      this.#answer = resolve;
    });
  }

  /** An idle one must not keep a program alive. */
  #hold(isBusy: boolean): void {
    const { stdin, stdout } = this.#shell;
    for (const handle of [this.#shell, stdin as Socket | null, stdout as Socket | null])
      handle?.[isBusy ? "ref" : "unref"]();
  }

  #hear(text: string): void {
    this.#said += text;
    const [, status, pid, leaving] = /^ended (\d+) (\d+)( leaving)?\n/m.exec(this.#said) ?? [];
    if (status === undefined) return;
    // A status past 128 may be the process's own. If it stands for a signal, bash has remarked on the pid.
    const signal = this.#said.includes(` ${pid} `)
      ? Object.entries(constants.signals).find(([, number]) => number + 128 === Number(status))?.[0]
      : undefined;
    const ending = {
      code: signal ? null : Number(status),
      signal: signal ?? null,
      hasLeftovers: leaving !== undefined,
    };
    this.#isGone ||= ending.hasLeftovers;
    this.#settle(/^refused$/m.test(this.#said) ? undefined : ending);
  }

  /** If it is killed while it has a process, nobody can tell how that ended. */
  #leave(code: number | null, signal: string | null): void {
    this.#isGone = true;
    this.isUnfit = code === TOO_OLD;
    this.#settle(this.isUnfit ? undefined : { code: null, signal: signal ?? "SIGHUP", hasLeftovers: true });
  }

  #settle(ending: Ending | undefined): void {
    this.#said = "";
    this.#hold(false);
    this.#answer?.(ending);
    this.#answer = undefined;
  }

  dismiss(): Promise<void> {
    this.#isGone = true;
    this.#hold(true);
    this.#shell.stdin?.end();
    return this.#gone;
  }
}
