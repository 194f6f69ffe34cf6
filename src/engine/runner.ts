import { existsSync, rmSync } from "node:fs";
import { type Attempt, StepFailure, type Yield } from "../executors/attempt.ts";
import { CommandRun } from "../executors/run-command.ts";
import { FunctionRun } from "../executors/run-function.ts";
import { exceeds } from "../executors/slots.ts";
import type { Digest } from "../keys/digest.ts";
import type { FunctionSpec } from "../steps/spec.ts";
import { isHandle } from "../store/handles.ts";
import { removeTree } from "../store/workspace.ts";
import { inPlainWords, UserError } from "../text/errors.ts";
import { counted, formatDuration, formatSize } from "../text/units.ts";
import { resultsOf } from "./graph.ts";
import type { Progress } from "./progress.ts";
import { Blocked, confirmAll, type HasBytes } from "./result.ts";
import type { Session } from "./session.ts";
import type { Task } from "./step-key.ts";
import type { Values } from "./values.ts";

/** Node's timers fire at once if they are set for longer than this, about 25 days. */
const LONGEST_TIMER = 2 ** 31 - 1;

export interface Timing {
  /** In milliseconds since the epoch. */
  readonly started: number;
  readonly duration: number;
}

/** What to do around the attempts at one step. */
export interface Job<T> {
  readonly key: Digest;
  readonly reason: string;
  /** Called when the step's turn has come. What it gives ends the job without an attempt. */
  shortcut?(): Promise<T | undefined>;
  /** Takes what a successful attempt made, while its scratch folder still stands. */
  finish(made: Yield, timing: Timing, scratch: string): Promise<T>;
}

/** Runs steps that have to run: waits for room, loads their inputs, and times, retries and cleans up attempts. */
export class Runner {
  readonly #session: Session;
  readonly #progress: Progress;
  readonly #values: Values;

  constructor(session: Session, progress: Progress, values: Values) {
    this.#session = session;
    this.#progress = progress;
    this.#values = values;
  }

  /** Throws `Lost` if the bytes of an input are gone. It holds no room by then, so they can be computed again. */
  async run<T>(task: Task, job: Job<T>): Promise<T> {
    const { settings } = task.spec;
    if (this.#progress.isStopping) throw new Blocked();
    const load = await this.#values.prepareAll(resultsOf(task.inputs));
    this.#warnIfOversized(task);
    // Deeper steps go first, so that one item is finished, and its values freed, before the next is begun.
    const release = await this.#session.executor.reserve(settings, { priority: task.depth, number: task.id });
    try {
      for (let number = 1; ; number++) {
        const found = this.#progress.isStopping ? undefined : await job.shortcut?.();
        if (found !== undefined) return found;
        const handles = new Set<HasBytes>();
        const inputs = this.#progress.isStopping ? [] : await load(handles);
        if (this.#progress.isStopping) throw new Blocked();
        const controller = new AbortController();
        try {
          const attempt = (): Promise<T> => this.#attempt(task, job, number, inputs, handles, controller);
          return await this.#session.brake.track(job.key, controller, attempt);
        } catch (error) {
          if (controller.signal.reason instanceof Blocked) throw controller.signal.reason;
          if (!(error instanceof StepFailure) || number > settings.retries || this.#progress.isStopping) throw error;
          const [problem] = error.message.split("\n");
          this.#session.warn(`${task.title} failed on attempt ${number} of ${settings.retries + 1}: ${problem}`);
        }
      }
    } finally {
      release();
    }
  }

  #warnIfOversized({ spec: { name, settings } }: Task): void {
    const { capacity } = this.#session.executor;
    if (!exceeds(settings, capacity)) return;
    const [asked, had] =
      settings.cpus > capacity.cpus
        ? [counted(settings.cpus, "CPU"), String(capacity.cpus)]
        : [`${formatSize(settings.memory)} of memory`, formatSize(capacity.memory)];
    this.#session.warn(`${name} asks for ${asked}, but this run has ${had}, so it runs alone`);
  }

  async #attempt<T>(
    task: Task,
    job: Job<T>,
    number: number,
    inputs: readonly unknown[],
    handles: Set<HasBytes>,
    controller: AbortController,
  ): Promise<T> {
    const { workspace, views, executor, services, emit, warn } = this.#session;
    const { spec, id, title } = task;
    const { timeout, cpus, cache, retries } = spec.settings;
    const scratch = workspace.scratchPath();
    const attempt: Attempt = {
      title,
      scratch,
      workspace,
      views,
      warn,
      services,
      onRelease: (remove) => this.#values.onRelease(task, remove),
      cpus: Math.min(cpus, executor.capacity.cpus),
      signal: controller.signal,
      log: (line) => emit({ type: "log", id, line }),
    };
    let work: Work | undefined;
    let timer: NodeJS.Timeout | undefined;
    let isKept = false;
    try {
      work =
        spec.kind === "command"
          ? new CommandRun(spec, inputs, attempt, executor)
          : this.#function(task, spec, inputs, handles, attempt);
      await work.stage();
      task.started = Date.now() - +this.#session.started;
      emit({ type: "started", id, attempt: number, at: task.started, key: job.key, reason: job.reason });
      const started = Date.now();
      if (timeout !== undefined && timeout <= LONGEST_TIMER) {
        timer = setTimeout(() => controller.abort(timedOut(timeout)), timeout);
      }
      const made = await work.run().finally(() => clearTimeout(timer));
      // A function that never yields keeps the timer from firing.
      if (timeout !== undefined && spec.kind === "function" && Date.now() - started > timeout) {
        throw new StepFailure({ message: timedOut(timeout).message });
      }
      isKept = cache === "ephemeral" && made.usesScratch;
      return await job.finish(made, { started, duration: Date.now() - started }, scratch);
    } catch (error) {
      if (!(error instanceof StepFailure)) throw inPlainWords(error, `run ${title}`);
      const isLast = number > retries || this.#progress.isStopping;
      if (!isLast || controller.signal.reason instanceof Blocked || !existsSync(scratch)) throw error;
      throw new StepFailure({ ...error.failure, scratch: this.#keep(work, scratch, title) }, error.cause);
    } finally {
      work?.unstage?.();
      if (!isKept) clear(scratch, spec.kind === "command" ? [".stdout", ".stderr", ".sh"] : [".value"]);
    }
  }

  #keep(work: Work | undefined, scratch: string, title: string): string | undefined {
    try {
      work?.leaveEvidence?.();
      return this.#session.workspace.keep(scratch, this.#session.id, title);
    } catch {
      // A full disk must not hide the failure itself.
      return undefined;
    }
  }

  /** A function reads files where they are, so they are checked before it runs, and again after. */
  #function(
    task: Task,
    spec: FunctionSpec,
    inputs: readonly unknown[],
    handles: Set<HasBytes>,
    attempt: Attempt,
  ): Work {
    for (const handle of task.code?.handles() ?? []) if ("allBytes" in handle) handles.add(handle as HasBytes);
    return {
      stage: () => confirmAll(handles),
      run: async () => {
        try {
          return await new FunctionRun(spec, inputs, attempt).run();
        } finally {
          // What these throw takes the place of the function's own outcome, which rested on bad input.
          for (const handle of handles) if (isHandle(handle)) await attempt.views.check(handle, attempt.title);
          await confirmAll(handles);
          task.code?.assertUnedited();
        }
      },
    };
  }
}

/** One attempt, as either kind of step makes it. */
interface Work {
  stage(): Promise<unknown>;
  run(): Promise<Yield>;
  unstage?(): void;
  leaveEvidence?(): void;
}

function timedOut(timeout: number): UserError {
  return new UserError(`it timed out after ${formatDuration(timeout)}`, {
    hint: "Raise its timeout if it needs longer.",
  });
}

function clear(scratch: string, extensions: readonly string[]): void {
  if (existsSync(scratch)) removeTree(scratch);
  for (const extension of extensions) if (existsSync(scratch + extension)) rmSync(scratch + extension);
}
