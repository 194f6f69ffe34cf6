import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { type Bytes, SourceBytes } from "../../store/bytes.ts";
import { removeTree } from "../../store/workspace.ts";
import { messageOf } from "../../text/errors.ts";
import { type Attempt, endOf, readLog, StepFailure, type Work, type Yield } from "../attempt.ts";
import type { Executor } from "../executor.ts";
import { takeBack } from "./lent.ts";
import { Astray, type Order, type Origin, type Reply } from "./order.ts";
import { Crash, type Worker, workerArgv } from "./pool.ts";

/** An order before it is known which attempt it is for, and all the bytes that it lends. */
export interface Errand extends Pick<Order, "step" | "inputs" | "views"> {
  readonly origin: Origin;
  readonly given: readonly Bytes[];
}

/** One attempt at a function step in another process: one of the pool's, or with an executor one that it starts. */
export class WorkerRun implements Work {
  readonly #errand: Errand;
  readonly #order: Order;
  readonly #attempt: Attempt;
  readonly #executor: Executor | undefined;
  #worker: Worker | undefined;
  #duration: number | undefined;
  #log = "";

  constructor(errand: Errand, attempt: Attempt, executor: Executor | undefined) {
    const { step, inputs, views } = errand;
    this.#errand = errand;
    this.#order = { step, inputs, views, title: attempt.title, scratch: attempt.scratch };
    this.#attempt = attempt;
    this.#executor = executor;
  }

  /** A worker's start is no part of its first step's time. */
  async stage(): Promise<void> {
    if (this.#executor) return;
    const { services, memory, signal } = this.#attempt;
    this.#worker = await services.workers.take(workerArgv(this.#errand.origin, memory), signal).catch(this.#fail);
  }

  async run(): Promise<Yield> {
    const { scratch, views } = this.#attempt;
    const reply = await (this.#executor ? this.#launch().catch(this.#fail) : this.#askWorker());
    if (reply.type === "astray") throw new Astray(reply.problem);
    if (reply.type === "failed") throw new StepFailure(reply.failure, new Error(reply.failure.message));
    const product = await takeBack(reply.result, this.#errand.given, scratch, views.place);
    return { product, logs: { stderr: Buffer.from(reply.log) }, usesScratch: true, duration: this.#duration };
  }

  /** A worker that an earlier step has brought down is replaced, and this step starts afresh. */
  async #askWorker(): Promise<Reply> {
    const { signal, warn, scratch } = this.#attempt;
    const worker = this.#worker as Worker;
    try {
      return await worker.carryOut(this.#order, signal, this.#hear);
    } catch (error) {
      if (!(error instanceof Crash) || worker.strayError === undefined) return this.#fail(error);
      warn(`what an earlier worker step left running threw: ${worker.strayError}\nIs an await missing?`);
      this.unstage();
      [this.#worker, this.#log] = [undefined, ""];
      await worker.kill();
      for (const suffix of ["", ".value", ".views"]) removeTree(scratch + suffix);
      await this.stage();
      return this.#askWorker();
    }
  }

  readonly #hear = (line: string): void => {
    this.#log = `${this.#log}${line}\n`.slice(-(1 << 16));
    this.#attempt.log(line);
  };

  readonly #fail = (error: unknown): never => {
    const log = endOf(Buffer.from(this.#log + (error instanceof Crash ? error.output : "")));
    throw new StepFailure({ message: messageOf(error), log }, error);
  };

  async #launch(): Promise<Reply> {
    const { scratch, memory, isAdopted } = this.#attempt;
    const [order, reply, output] = [`${scratch}.order`, `${scratch}.reply`, `${scratch}.stderr`];
    if (!isAdopted) writeFileSync(order, JSON.stringify(this.#order));
    const launch = {
      argv: workerArgv(this.#errand.origin, memory, order),
      cwd: process.cwd(),
      env: process.env as Record<string, string>,
      stdin: undefined,
      stdout: output,
      stderr: output,
      inputs: this.#errand.given.flatMap((bytes) => (bytes instanceof SourceBytes ? bytes.path : [])),
      outputs: [reply],
      byproducts: [scratch, `${scratch}.value`],
      okCodes: [0],
      ownVariables: [],
    };
    const exit = await (this.#executor as Executor).run(launch, this.#attempt);
    this.#duration = exit.duration;
    if (existsSync(reply)) return JSON.parse(readFileSync(reply, "utf8")) as Reply;
    throw new Crash(exit, readLog(output).toString());
  }

  unstage(): void {
    if (this.#worker) this.#attempt.services.workers.giveBack(this.#worker);
  }
}
