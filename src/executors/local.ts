import { type ChildProcess, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { closeSync, openSync } from "node:fs";
import { availableParallelism, totalmem } from "node:os";
import { attend } from "./attend.ts";
import type { Executor, Exit, Launch, Needs, Release, Terms, Turn } from "./executor.ts";
import { Launcher } from "./launcher.ts";
import { endFamily, MARK } from "./process-tree.ts";
import { Slots } from "./slots.ts";
import { Watchdog } from "./watchdog.ts";

export interface LocalOptions {
  readonly cpus?: number | undefined;
  /** The whole process is this run's, so what function steps start is marked and ended too. */
  readonly ownsProcess?: boolean | undefined;
}

/** Runs steps on this machine. Each process leads a group of its own, in a session that no other step is using. */
export class LocalExecutor implements Executor {
  readonly capacity: Needs;
  readonly keepsTime = false;
  readonly #slots: Slots;
  readonly #mark = `${randomBytes(8).toString("hex")}.`;
  readonly #ownsProcess: boolean;
  #watchdog: Watchdog | undefined;
  #launches = 0;
  readonly #idle: Launcher[] = [];
  /** Elsewhere Node starts a process without a fork. */
  #hasLaunchers = process.platform === "linux";

  constructor({ cpus = availableParallelism(), ownsProcess = false }: LocalOptions) {
    this.capacity = { cpus, memory: Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY) };
    this.#slots = new Slots(this.capacity);
    this.#ownsProcess = ownsProcess;
  }

  reserve(needs: Needs, turn: Turn): Promise<Release> {
    if (this.#ownsProcess && !this.#watchdog) {
      this.#watchdog = new Watchdog(this.#mark);
      process.env[MARK] = this.#mark;
    }
    return this.#slots.reserve(needs, turn);
  }

  async run(given: Launch, { signal }: Pick<Terms, "signal">): Promise<Exit> {
    signal.throwIfAborted();
    const mark = `${this.#mark}${++this.#launches}.`;
    const launch = { ...given, env: { ...given.env, [MARK]: mark } };
    const launched = await this.#throughLauncher(launch, mark, signal);
    if (launched) return launched;

    const child = start(launch);
    const exited = once(child, "exit") as Promise<[number | null, string | null]>;
    const { pid } = child;
    if (pid === undefined) return exited as Promise<never>;
    this.#guard.watch(pid);
    const ended = exited.then(([code, killedBy]) => ({ code, signal: killedBy, hasLeftovers: hasMembers(pid) }));
    return attend(ended, { mark, leaders: [pid] }, launch.cwd, signal).finally(() =>
      this.#guard.forget(pid),
    ) as Promise<Exit>;
  }

  get #guard(): Watchdog {
    this.#watchdog ??= new Watchdog(this.#mark);
    return this.#watchdog;
  }

  async #throughLauncher(launch: Launch, mark: string, signal: AbortSignal): Promise<Exit | undefined> {
    if (!this.#hasLaunchers) return undefined;
    const launcher = this.#idle.pop() ?? this.#hire();
    const { pid } = launcher;
    if (pid === undefined) return undefined;
    try {
      return await attend(launcher.run(launch), { mark, leaders: [pid] }, launch.cwd, signal);
    } finally {
      if (signal.aborted) void launcher.dismiss();
      if (launcher.pid === undefined) this.#guard.forget(pid);
      else this.#idle.push(launcher);
      this.#hasLaunchers &&= !launcher.isUnfit;
    }
  }

  #hire(): Launcher {
    const launcher = new Launcher(this.#mark);
    if (launcher.pid === undefined) this.#hasLaunchers = false;
    else this.#guard.watch(launcher.pid);
    return launcher;
  }

  async close(): Promise<void> {
    if (!this.#watchdog) return;
    // Their sessions may hold processes that have cleared their marks.
    const leaders = this.#idle.flatMap(({ pid }) => pid ?? []);
    await Promise.all(this.#idle.splice(0).map((launcher) => launcher.dismiss()));
    await endFamily({ mark: this.#mark, leaders });
    this.#watchdog.dismiss();
    if (this.#ownsProcess) delete process.env[MARK];
  }
}

function start({ argv: [program = "", ...args], cwd, env, stdin, stdout, stderr }: Launch): ChildProcess {
  const opened: number[] = [];
  try {
    for (const [path, flags] of [
      [stdin ?? "/dev/null", "r"],
      [stdout, "a"],
      [stderr, "a"],
    ] as const) {
      opened.push(openSync(path, flags));
    }
    return spawn(program, args, { cwd, env, detached: true, stdio: opened });
  } finally {
    for (const fd of opened) closeSync(fd);
  }
}

function hasMembers(group: number): boolean {
  try {
    return process.kill(-group, 0);
  } catch {
    return false;
  }
}
