import { existsSync } from "node:fs";
import { type Attempt, abortAfter, StepFailure, timedOut, type Work, type Yield } from "../executors/attempt.ts";
import type { Executor, Needs } from "../executors/executor.ts";
import { outsInSitu } from "../executors/in-situ/ground.ts";
import { exceeds } from "../executors/slots.ts";
import { Astray } from "../executors/workers/order.ts";
import type { Digest } from "../keys/digest.ts";
import { Sweeper } from "../store/sweeper.ts";
import { inPlainWords } from "../text/errors.ts";
import { counted, formatSize } from "../text/units.ts";
import type { Progress } from "./progress.ts";
import { Blocked } from "./result.ts";
import type { Session } from "./session.ts";
import type { Task } from "./step-key.ts";
import type { Values } from "./values.ts";
import { type Outfit, Works } from "./works.ts";

export interface Timing {
  /** In milliseconds since the epoch. */
  readonly started: number;
  readonly duration: number;
}

/** What to do around the attempts at one step. */
export interface Duty<T> {
  readonly key: Digest;
  readonly reason: string;
  /** Called when the step's turn has come. What it gives ends the duty without an attempt. */
  shortcut?(): Promise<T | undefined>;
  /** Takes what a successful attempt made, while its scratch folder still stands. */
  finish(made: Yield, timing: Timing, scratch: string): Promise<T>;
}

/** One attempt, before it is made. The first is number 1. */
interface Try {
  readonly number: number;
  readonly needs: Needs;
  readonly executor: Executor;
  readonly controller: AbortController;
  readonly workOf: (attempt: Attempt) => Work;
}

/** Runs steps that have to run: waits for room, loads their inputs, and times, retries and cleans up attempts. */
export class Runner {
  readonly #session: Session;
  readonly #progress: Progress;
  readonly #values: Values;
  readonly #works: Works;
  readonly #sweeper = new Sweeper();

  constructor(session: Session, progress: Progress, values: Values) {
    this.#session = session;
    this.#progress = progress;
    this.#values = values;
    this.#works = new Works(session, values);
  }

  /** Throws `Lost` if the bytes of an input are gone. It holds no room by then, so they can be computed again. */
  async run<T>(task: Task, duty: Duty<T>): Promise<T> {
    const { executor: local, cluster, file, warn } = this.#session;
    if (this.#progress.isStopping) throw new Blocked();
    const preferred = (!task.spec.settings.local && cluster) || local;
    if (task.is("function") && task.spec.worker) {
      try {
        return await this.#retrying(task, duty, preferred, await this.#works.inWorker(task, preferred));
      } catch (error) {
        // A program that calls run() may have made its steps in any way. They give the same result here.
        if (!(error instanceof Astray) || file !== undefined || preferred !== local) throw error;
        warn(`${task.name} runs in this process, because ${error.problem}`);
      }
    }
    const executor = task.spec.kind === "command" ? preferred : local;
    return this.#retrying(task, duty, executor, await this.#works.directly(task, executor));
  }

  async #retrying<T>(task: Task, duty: Duty<T>, executor: Executor, outfit: Outfit): Promise<T> {
    const { name, settings } = task.spec;
    for (let number = 1; ; number++) {
      const needs = { cpus: settings.cpus, memory: settings.memory[number - 1] ?? settings.memory.at(-1) ?? 0 };
      this.#warnIfOversized(name, needs, executor.capacity);
      // Deeper steps go first, so that one item is finished, and its values freed, before the next is begun.
      const release = await executor.reserve(needs, {
        priority: task.depth,
        since: +this.#session.started,
        number: task.id,
      });
      const controller = new AbortController();
      try {
        const found = this.#progress.isStopping ? undefined : await duty.shortcut?.();
        if (found !== undefined) return found;
        const workOf = this.#progress.isStopping ? undefined : await outfit();
        if (!workOf || this.#progress.isStopping) throw new Blocked();
        const attempt = (): Promise<T> => this.#attempt(task, duty, { number, needs, executor, controller, workOf });
        return await this.#session.brake.track(duty.key, controller, attempt);
      } catch (error) {
        if (controller.signal.reason instanceof Blocked) throw controller.signal.reason;
        if (!(error instanceof StepFailure) || number > settings.retries || this.#progress.isStopping) throw error;
        const [problem] = error.message.split("\n");
        this.#session.warn(`${task.title} failed on attempt ${number} of ${settings.retries + 1}: ${problem}`);
      } finally {
        release();
      }
    }
  }

  #warnIfOversized(name: string, needs: Needs, capacity: Needs): void {
    if (!exceeds(needs, capacity)) return;
    const [asked, had] =
      needs.cpus > capacity.cpus
        ? [counted(needs.cpus, "CPU"), String(capacity.cpus)]
        : [`${formatSize(needs.memory)} of memory`, formatSize(capacity.memory)];
    this.#session.warn(`${name} asks for ${asked}, but this run has ${had}, so it runs alone`);
  }

  async #attempt<T>(task: Task, duty: Duty<T>, { number, needs, executor, controller, workOf }: Try): Promise<T> {
    const { workspace, views, services, emit, warn } = this.#session;
    const { spec, id, title } = task;
    const { settings } = spec;
    const { key, reason } = duty;
    const adopted =
      executor.adopt &&
      (await executor.adopt({ key, settings, ...needs }, spec.kind === "command" ? outsInSitu(spec) : []));
    const scratch = adopted ?? workspace.scratchPath();
    const attempt: Attempt = {
      key,
      title,
      scratch,
      isAdopted: adopted !== undefined,
      settings,
      cpus: Math.min(needs.cpus, executor.capacity.cpus),
      memory: needs.memory,
      workspace,
      views,
      warn,
      services,
      signal: controller.signal,
      onWaiting: () => this.#progress.isStopping && controller.abort(new Blocked()),
      onRelease: (remove) => this.#values.onRelease(task, remove),
      log: (line) => emit({ type: "log", id, line }),
    };
    const timeout = executor.keepsTime ? undefined : settings.timeout;
    let work: Work | undefined;
    let isKept = false;
    try {
      work = workOf(attempt);
      await work.stage();
      task.started = Date.now() - +this.#session.started;
      emit({ type: "started", id, attempt: number, at: task.started, key, reason });
      if (adopted) attempt.log("taking over the Slurm job of a run that died");
      const started = Date.now();
      const timer = abortAfter(timeout, controller);
      const made = await work.run().finally(() => clearTimeout(timer));
      const ended = Date.now();
      // A function that never yields keeps the timer from firing.
      if (timeout !== undefined && spec.kind === "function" && ended - started > timeout) {
        throw new StepFailure({ message: timedOut(timeout).message });
      }
      isKept = settings.cache === "ephemeral" && made.usesScratch;
      const { duration = ended - started } = made;
      return await duty.finish(made, { started: Math.max(started, ended - duration), duration }, scratch);
    } catch (error) {
      if (!(error instanceof StepFailure)) throw inPlainWords(error, `run ${title}`);
      const isLast = number > settings.retries || this.#progress.isStopping;
      if (!isLast || controller.signal.reason instanceof Blocked || !existsSync(scratch)) throw error;
      throw new StepFailure({ ...error.failure, scratch: this.#keep(work, scratch, title) }, error.cause);
    } finally {
      work?.unstage?.();
      for (const extension of isKept ? [] : SCRATCH_FILES["worker" in spec ? "worker" : spec.kind])
        this.#sweeper.discard(scratch + extension);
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
}

const SCRATCH_FILES = {
  command: ["", ".stdout", ".stderr", ".sh"],
  function: ["", ".value"],
  worker: ["", ".value", ".views", ".order", ".reply", ".stderr"],
};
