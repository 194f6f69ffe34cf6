import type { Attempt, Work } from "../executors/attempt.ts";
import type { Executor } from "../executors/executor.ts";
import { CommandRun } from "../executors/run-command.ts";
import { FunctionRun } from "../executors/run-function.ts";
import { WorkerRun } from "../executors/workers/run-worker.ts";
import type { FunctionSpec } from "../steps/spec.ts";
import { isHandle } from "../store/handles.ts";
import { Errands } from "./errands.ts";
import { type Node, resultsOf } from "./graph.ts";
import { confirmAll, type HasBytes } from "./result.ts";
import type { Session } from "./session.ts";
import type { Task } from "./step-key.ts";
import type { Values } from "./values.ts";

/** Loads a step's inputs, once it has room, and gives what makes an attempt with them. */
export type Outfit = () => Promise<(attempt: Attempt) => Work>;

/** Chooses how a step is run: as a command, as a function in this process, or as one in a worker. */
export class Works {
  readonly #session: Session;
  readonly #values: Values;
  readonly #errands: Errands;

  constructor(session: Session, values: Values) {
    this.#session = session;
    this.#values = values;
    this.#errands = new Errands(session, values);
  }

  async inWorker(task: Node<FunctionSpec>, executor: Executor): Promise<Outfit> {
    const load = await this.#errands.prepare(task);
    return async () => {
      const handles = capturedBy(task);
      const errand = await load(handles);
      const remote = executor === this.#session.executor ? undefined : executor;
      return (attempt) => checked(new WorkerRun(errand, attempt, remote), task, handles, attempt);
    };
  }

  async directly(task: Task, executor: Executor): Promise<Outfit> {
    const { spec } = task;
    const load = await this.#values.prepareAll(resultsOf(task.inputs));
    return async () => {
      const handles = capturedBy(task);
      const inputs = await load(handles);
      if (spec.kind === "command") return (attempt) => new CommandRun(spec, inputs, attempt, executor);
      return (attempt) => checked(new FunctionRun(spec, inputs, attempt), task, handles, attempt);
    };
  }
}

function capturedBy({ code }: Node): Set<HasBytes> {
  return new Set(code?.handles().filter((handle) => "allBytes" in handle) as HasBytes[] | undefined);
}

/** A function reads files where they are, so they are checked before it runs, and again after. */
function checked(work: Pick<Work, "run"> & Partial<Work>, task: Node, handles: Set<HasBytes>, attempt: Attempt): Work {
  return {
    async stage() {
      await confirmAll(handles);
      await work.stage?.();
    },
    async run() {
      try {
        return await work.run();
      } finally {
        // What these throw takes the place of the function's own outcome, which rested on bad input.
        for (const handle of handles) if (isHandle(handle)) await attempt.views.check(handle, attempt.title);
        await confirmAll(handles);
        task.code?.assertUnedited();
      }
    },
    unstage: () => work.unstage?.(),
  };
}
