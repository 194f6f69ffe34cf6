import { basename, dirname, join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { digestBytes } from "../../keys/digest.ts";
import { Ownership } from "../../store/ownership.ts";
import { JOBS_FOLDER, removeTree, type Workspace } from "../../store/workspace.ts";
import { namesIn } from "../../text/suggest.ts";
import type { Executor, Exit, Release, StepLaunch, Terms } from "../executor.ts";
import { Dispatcher } from "./dispatcher.ts";
import type { Entry } from "./entry.ts";
import { Queue } from "./queue.ts";
import { type Asking, latencyOf, type Request, requestOf, type SlurmOptions } from "./request.ts";
import { stampOf, type Ticket } from "./tickets.ts";

/** How many jobs may be in flight, unless the run says. */
const MOST_JOBS = 1000;
/** The time between two looks at the tickets grows from the one to the other while nothing moves. */
const LOOK = { least: 50, most: 1000 };

export interface SlurmSetting {
  readonly options: SlurmOptions;
  readonly jobs: number | undefined;
  /** Only a run of the same pipeline adopts a run's jobs. */
  readonly pipeline: string;
  readonly workspace: Workspace;
  readonly isInterrupted: () => boolean;
  readonly warn: (message: string) => void;
}

function ticketOf(launch: StepLaunch, { key, title, scratch, settings }: Terms, request: Request): Ticket {
  const isInherited = (name: string): boolean =>
    !launch.ownVariables.includes(name) && launch.env[name] === process.env[name];
  const env = Object.fromEntries(Object.entries(launch.env).filter(([name]) => !isInherited(name)));
  const inherited = Object.keys(launch.env).filter(isInherited);
  return {
    key,
    title,
    scratch,
    launch: { ...launch, env },
    inherited,
    timeout: settings.timeout,
    stamp: stampOf(launch.inputs),
    request: JSON.stringify(request),
  };
}

/** Runs processes as Slurm jobs, over a file system that the nodes share. */
export class SlurmExecutor implements Executor {
  readonly capacity = { cpus: Number.POSITIVE_INFINITY, memory: Number.POSITIVE_INFINITY };
  readonly keepsTime = true;
  readonly #setting: SlurmSetting;
  readonly #queues: Queue[] = [];
  readonly #byRequest = new Map<string, Queue>();
  readonly #dispatcher: Dispatcher;
  readonly #inherited: Ownership[] = [];
  /** What dead runs left and no step has asked for, and by scratch path what one has. */
  #orphans: Entry[] = [];
  readonly #adopted = new Map<string, Entry>();
  #own: Ownership | undefined;
  #takingOver: Promise<void> | undefined;
  #pumping: Promise<void> | undefined;
  #pause = LOOK.least;
  #isEnding = false;

  constructor(setting: SlurmSetting) {
    this.#setting = setting;
    this.#dispatcher = new Dispatcher(this.#queues, setting.jobs ?? MOST_JOBS, setting.warn);
  }

  /** Slurm has its own queue. */
  async reserve(): Promise<Release> {
    return () => {};
  }

  async adopt(terms: Asking & Pick<Terms, "key">, outputs: readonly string[]): Promise<string | undefined> {
    this.#takingOver ??= this.#takeOver();
    await this.#takingOver;
    this.#orphans = this.#orphans.filter(({ verdict, isWanted }) => !isWanted && !(verdict instanceof Error));
    const entry = this.#orphans.find(({ ticket, isDropped }) => ticket.key === terms.key && !isDropped);
    if (entry && this.#isFit(entry, terms)) {
      entry.isWanted = true;
      this.#adopted.set(entry.ticket.scratch, entry);
      return entry.ticket.scratch;
    }
    const rivals = this.#orphans.filter(
      (orphan) => orphan === entry || orphan.ticket.launch.outputs.some((path) => outputs.includes(path)),
    );
    for (const rival of rivals) rival.isDropped = true;
    while (rivals.some(({ verdict, isWithdrawn }) => !isWithdrawn || !verdict))
      await Promise.race([this.#pump(), sleep(LOOK.most)]);
    return undefined;
  }

  /** A refresh must see the world as it is now, and a request that was corrected must count if it still can. */
  #isFit({ ticket, standing }: Entry, terms: Asking): boolean {
    const { cache, timeout } = terms.settings;
    if (cache === "refresh" || stampOf(ticket.launch.inputs) !== ticket.stamp) return false;
    if (standing?.state === "waiting")
      return ticket.request === JSON.stringify(requestOf(terms, this.#setting.options));
    return standing?.state === "done" || ticket.timeout === timeout;
  }

  async #takeOver(): Promise<void> {
    const { workspace, pipeline, options } = this.#setting;
    const runs = dirname(workspace.scratch);
    for (const name of namesIn(runs)) {
      const ownership =
        name === basename(workspace.scratch) ? undefined : Ownership.takeOver(join(runs, name, JOBS_FOLDER), pipeline);
      if (!ownership) continue;
      this.#inherited.push(ownership);
      const { folder } = ownership;
      this.#queues.push(
        ...namesIn(folder).flatMap((kind) => Queue.reopen(join(folder, kind), latencyOf(options)) ?? []),
      );
    }
    if (this.#queues.length === 0) return;
    // Until the controller answers, a job that runs cannot be told from one that is gone.
    while (!(await this.#dispatcher.poll()) && !this.#setting.isInterrupted()) await sleep(5 * LOOK.most);
    for (const queue of this.#queues) queue.settle();
    this.#orphans = this.#queues.flatMap(({ entries }) => [...entries.values()]);
  }

  async run(launch: StepLaunch, terms: Terms): Promise<Exit> {
    const request = requestOf(terms, this.#setting.options);
    const entry = this.#adopted.get(terms.scratch) ?? this.#queueFor(request).add(ticketOf(launch, terms, request));
    this.#adopted.delete(terms.scratch);
    const hurry = (): void => {
      this.#pause = LOOK.least;
    };
    terms.signal.addEventListener("abort", hurry);
    const verdict = await new Promise<Exit | Error>((onVerdict) => {
      Object.assign(entry, { terms, onVerdict, isWanted: true });
      this.#dispatcher.noteArrival();
      hurry();
      void this.#pump();
    });
    terms.signal.throwIfAborted();
    if (verdict instanceof Error) throw verdict;
    return verdict;
  }

  #queueFor(request: Request): Queue {
    const { options, workspace, pipeline } = this.#setting;
    // A job has the environment that it was submitted with, and a function step may have changed ours since.
    const kind = digestBytes(JSON.stringify([request, process.env])).slice(0, 12);
    const known = this.#byRequest.get(kind);
    if (known) return known;
    this.#own ??= Ownership.found(join(workspace.scratch, JOBS_FOLDER), pipeline);
    const queue = Queue.create(join(this.#own.folder, kind), request, latencyOf(options));
    this.#byRequest.set(kind, queue);
    this.#queues.push(queue);
    return queue;
  }

  #isBusy(): boolean {
    return this.#queues.some(
      ({ entries, jobs, waiting }) =>
        [...entries.values()].some(({ terms, isDropped }) => terms || isDropped) ||
        (waiting.length === 0 && jobs.spare.length > 0),
    );
  }

  /** Follows the jobs for as long as anything depends on them. */
  #pump(): Promise<void> {
    this.#pumping ??= (async () => {
      do {
        for (let waited = 0; waited < this.#pause; waited += LOOK.least) await sleep(LOOK.least);
        const isInterrupted = this.#setting.isInterrupted();
        if (isInterrupted) this.#dropOrphans();
        const hasMoved = await this.#dispatcher.turn(this.#isEnding || isInterrupted).catch(this.#giveUp);
        this.#pause = hasMoved || this.#isEnding || isInterrupted ? LOOK.least : Math.min(1.5 * this.#pause, LOOK.most);
      } while (this.#isBusy());
      this.#pumping = undefined;
    })();
    return this.#pumping;
  }

  /** Slurm or the disk has failed for good. A job that finds its folder gone ends by itself. */
  readonly #giveUp = (error: Error): boolean => {
    this.#byRequest.clear();
    for (const { entries, folder } of this.#queues.splice(0)) {
      removeTree(folder);
      for (const entry of entries.values()) {
        Object.assign(entry, { verdict: error, isWithdrawn: true });
        entry.onVerdict(error);
      }
    }
    this.#adopted.clear();
    return true;
  };

  #dropOrphans(): void {
    for (const orphan of this.#orphans) orphan.isDropped ||= !orphan.isWanted;
  }

  /** What a dead run left, and a run of only some steps has not asked for, is left for the next. */
  async close(isWhole: boolean): Promise<void> {
    this.#isEnding = true;
    this.#pause = 0;
    for (const entry of this.#adopted.values()) entry.isWanted = false;
    if (isWhole || this.#setting.isInterrupted()) this.#dropOrphans();
    if (this.#pumping || this.#isBusy()) await this.#pump();
    for (const ownership of [...this.#inherited, ...(this.#own ? [this.#own] : [])]) {
      const { folder } = ownership;
      ownership.release();
      if (this.#queues.some((queue) => dirname(queue.folder) === folder && queue.entries.size > 0)) continue;
      removeTree(ownership === this.#own ? folder : dirname(folder));
    }
  }
}
