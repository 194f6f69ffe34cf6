import { AsyncLocalStorage } from "node:async_hooks";
import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { Graph } from "../engine/graph.ts";
import { describeThrown } from "../executors/run-function.ts";
import { engineOf } from "../executors/services.ts";
import { abridge, digestBytes } from "../keys/digest.ts";
import type { Program } from "../languages/program.ts";
import { execute } from "../run/execute.ts";
import type { Targets } from "../run/execution.ts";
import type { Host } from "../run/host.ts";
import type { RunOptions } from "../run/options.ts";
import { describeFailure, summarise } from "../run/summary.ts";
import { isRecord } from "../steps/all.ts";
import { BadInput, stepFor, templateOf } from "../steps/job.ts";
import { parse } from "../store/formats/tagged.ts";
import { messageOf } from "../text/errors.ts";
import { suggest } from "../text/suggest.ts";
import { ActiveJob } from "./active-job.ts";
import { Journal } from "./journal.ts";
import type { Log } from "./log.ts";
import { HttpError, type JobResult, type JobStatus, type Submission } from "./protocol.ts";
import { keepResult } from "./results.ts";

/** A job under which this many servers have died may be what kills them. */
const MOST_STARTS = 5;
const STARTS_TOGETHER = 3;

export interface DeskSetting {
  readonly file: string;
  readonly program: Program;
  readonly options: RunOptions;
  readonly host: Host;
  /** How many jobs may be unfinished. */
  readonly queue: number;
  /** In the place of `.headrace/jobs`. */
  readonly journal: string | undefined;
  readonly log: Log;
}

/** Takes jobs and sees them through. Each is a run of its own, on the one host. */
export class Desk {
  readonly #setting: DeskSetting;
  readonly #journal: Journal;
  readonly #active = new Map<string, ActiveJob>();
  readonly #runs = new Set<Promise<void>>();
  readonly #current = new AsyncLocalStorage<ActiveJob>();
  isDraining = false;

  constructor(setting: DeskSetting) {
    const { host, program, journal } = setting;
    this.#setting = setting;
    // All the code is read before any job can change what it reaches.
    const graph = new Graph(host.tracker, engineOf(host), () => {});
    for (const step of [...Object.values(program.exported), ...Object.values(program.jobs ?? {}).map(templateOf)])
      graph.add(step);
    host.tracker.state.freeze();
    this.#journal = new Journal(journal ?? join(host.workspace.folder, "jobs"), host.pipeline.id);
  }

  get names(): string[] {
    const { exported, jobs = {} } = this.#setting.program;
    return [...Object.keys(exported), ...Object.keys(jobs)].sort();
  }

  get running(): JobStatus[] {
    return Array.from(this.#active.values(), ({ status }) => status).filter(({ status }) => status === "running");
  }

  /** Goes on with what the last server left. Jobs that servers keep dying under go one by one, to find the one at fault. */
  resume(): void {
    let last: Promise<unknown> = Promise.resolve();
    for (const entry of this.#journal.unfinished.splice(0).sort((a, b) => (a.starts ?? 1) - (b.starts ?? 1))) {
      const { status, submission, starts = 1 } = entry;
      const turn = starts < STARTS_TOGETHER ? Promise.resolve() : last;
      const targets = turn.then(() => {
        if (starts >= MOST_STARTS) throw new Error(`the server died ${starts} times while this job ran`);
        if (this.#active.get(status.id)?.isOver === false) this.#journal.write({ ...entry, starts: starts + 1 });
        return this.#targetsOf(submission as Submission);
      });
      const run = this.#begin(status, targets, "resumed");
      if (starts >= STARTS_TOGETHER) last = run;
    }
  }

  async #targetsOf({ job: name, input, tagged }: Submission): Promise<Targets> {
    const { exported, jobs = {}, required } = this.#setting.program;
    const [job, step] = [Object.hasOwn(jobs, name) && jobs[name], Object.hasOwn(exported, name) && exported[name]];
    if (step) {
      if (input === undefined || input === null || (isRecord(input) && Object.keys(input).length === 0))
        return { ...required, [name]: step };
      throw new HttpError(422, `${name} is a step, and takes no input`, "For a step with an input, export a job().");
    }
    if (!job) throw new HttpError(404, `there is no job ${JSON.stringify(name)}`, suggest(name, this.names));
    try {
      return { [name]: await stepFor(job, tagged && input !== undefined ? parse(JSON.stringify(input), []) : input) };
    } catch (error) {
      throw new HttpError(
        422,
        error instanceof BadInput ? error.message : `the input cannot be read: ${messageOf(error)}`,
      );
    }
  }

  /** A job that is running, or one that has finished. */
  find(id: string): ActiveJob | { readonly status: JobStatus } | undefined {
    const status = this.#active.has(id) ? undefined : this.#journal.finished(id);
    return status ? { status } : this.#active.get(id);
  }

  /** Gives the job's id, once the job is in the journal. */
  async submit(submission: Submission): Promise<string> {
    const { job, id = randomUUID() } = submission;
    const targets = this.find(id) ? undefined : await this.#targetsOf(submission);
    const known = this.find(id)?.status;
    const inputDigest = abridge(digestBytes(JSON.stringify(submission.input) ?? ""));
    if (known && (known.job !== job || known.inputDigest !== inputDigest))
      throw new HttpError(409, `the id ${id} is taken by another job or input`, "Choose a new one.");
    if (known || !targets) return id;
    if (this.isDraining) throw new HttpError(503, "the server is shutting down", "Submit the job again later.");
    if (this.#active.size >= this.#setting.queue)
      throw new HttpError(
        429,
        `the queue is full, with ${this.#active.size} jobs`,
        "Submit the job again later, or raise --queue.",
      );
    const status: JobStatus = { id, job, status: "running", inputDigest, submitted: new Date().toISOString() };
    this.#journal.write({ status, submission });
    void this.#begin(status, targets, "accepted");
    return id;
  }

  #begin(status: JobStatus, targets: Targets | Promise<Targets>, event: string): Promise<void> {
    const { id, job: name } = status;
    const job = new ActiveJob(status);
    this.#active.set(id, job);
    this.#setting.log("info", event, { id, job: name });
    const run = this.#current
      .run(job, () => this.#run(job, targets))
      .catch((error: unknown) => this.#end(job, { status: "failed", error: messageOf(error) }))
      .finally(() => {
        this.#active.delete(id);
        this.#runs.delete(run);
      });
    this.#runs.add(run);
    return run;
  }

  async #run(job: ActiveJob, targets: Targets | Promise<Targets>): Promise<void> {
    const { file, options, host, log } = this.#setting;
    const { id, job: name } = job.status;
    let result: JobResult | undefined;
    const execution = await execute(await targets, options, {
      file,
      host,
      brake: job.brake,
      onStart: job.begin,
      listener(event) {
        const { type, ...facts } = job.hear(event) ?? {};
        if (type && (event.type !== "outcome" || event.outcome.status !== "cached"))
          log(type === "warning" ? "warn" : "info", type, { id, ...facts });
      },
      async deliver(delivery, session) {
        if (delivery.name === name) result = await keepResult(delivery, session);
      },
    });
    const { record } = execution;
    job.view?.finish({ run: record, previews: {} });
    host.history.note(record);
    // One that a shutdown cut short stays in the journal as it is, for the next server.
    if (record.interrupted) return;
    const { counts, failures } = summarise(execution);
    this.#end(
      job,
      record.ok
        ? { status: "done", counts, result }
        : { status: "failed", counts, error: failures.map(describeFailure).join("\n") },
    );
  }

  #end(job: ActiveJob, outcome: Partial<JobStatus>): void {
    if (job.isOver) return;
    const status = { ...job.status, ...outcome };
    const { result: _, inputDigest, submitted, ...facts } = status;
    try {
      this.#journal.write({ status });
    } catch (error) {
      this.#setting.log("error", "unjournalled", { id: status.id, error: messageOf(error) });
    }
    job.end(status);
    this.#setting.log(status.status === "failed" ? "error" : "info", "finished", {
      ...facts,
      duration: Date.now() - Date.parse(submitted),
    });
  }

  /** The steps that another job waits for go on, for as long as one does. */
  stop(job: ActiveJob, outcome: Partial<JobStatus>): void {
    if (job.isOver) return;
    this.#end(job, outcome);
    job.brake.apply(this.#setting.host.flights.wanted);
    const { wanted } = this.#setting.host.flights;
    for (const { brake } of this.#active.values()) if (brake.isOn) brake.apply(wanted);
  }

  /** Takes what a step's code threw where nothing waited for it. That fails its own job, and no other. */
  blame(error: unknown): void {
    const job = this.#current.getStore();
    const { place, message } = describeThrown(error);
    const text = `${place ? `${place}: ` : ""}${message}`;
    if (job && !job.isOver)
      this.stop(job, { status: "failed", error: `${text}\nNothing waited for this. Is an await missing?` });
    else this.#setting.log("error", "uncaught", { error: text });
  }

  /** Stops every job, and leaves it to the next server. */
  interrupt(): void {
    for (const { brake } of this.#active.values()) brake.apply();
  }

  /** Takes no more jobs, and waits for those that it has. */
  async drain(): Promise<void> {
    this.isDraining = true;
    await Promise.all(this.#runs);
    this.#journal.close();
  }
}
