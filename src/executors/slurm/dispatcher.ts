import { messageOf } from "../../text/errors.ts";
import { cancel, type Job, largestArray, listJobs, SlurmError } from "./client.ts";
import type { Queue } from "./queue.ts";

/** The least and the most time between two calls of `squeue`. The wait doubles while nothing is submitted. */
const POLL = { least: 1000, hurried: 4000, most: 30_000 };
/** Steps are gathered into one array until none has come for a moment, or the first has waited long enough. */
const GATHER = { quiet: 400, most: 8000 };
/** How long the controller may be down, once it has been heard from, and before that. */
const PATIENCE = { heard: 30 * 60_000, unheard: 2 * 60_000 };
/** The user's other jobs end too, so a number of jobs that was lowered is doubled after this long without a refusal. */
const RECOVERY = 30_000;
/** Reasons for which a job waits that time alone will not remove. */
const STUCK = /^(Partition|BadConstraints|Invalid|JobHeld|ReqNodeNotAvail|launch failed)|Max\w+Per(Job|Node)/;

/** Decides when to call Slurm, and does. Its calls never overlap, so each list of jobs has all that were submitted. */
export class Dispatcher {
  readonly #queues: readonly Queue[];
  readonly #warn: (message: string) => void;
  readonly #wantedJobs: number;
  #mostJobs: number;
  #adjusted = 0;
  #largestArray: number | undefined;
  #polled = 0;
  #interval = POLL.least;
  #arrivals: { readonly first: number; readonly last: number } | undefined;
  #lastArrival = 0;
  #hasMoved = false;
  #downSince: number | undefined;
  #uncancelled: string[] = [];

  constructor(queues: readonly Queue[], mostJobs: number, warn: (message: string) => void) {
    this.#queues = queues;
    this.#wantedJobs = mostJobs;
    this.#mostJobs = mostJobs;
    this.#warn = warn;
  }

  noteArrival(): void {
    this.#lastArrival = Date.now();
    this.#arrivals = { first: this.#arrivals?.first ?? this.#lastArrival, last: this.#lastArrival };
  }

  /** One round. It says whether anything moved. With `isEnding`, no job is kept for steps that may yet come. */
  async turn(isEnding: boolean): Promise<boolean> {
    const hasMoved = this.#queues.map((queue) => queue.scan()).includes(true);
    this.#hasMoved ||= hasMoved;
    await this.#cancel(isEnding);
    if (this.#isPollDue() && (await this.poll())) await this.#submit();
    for (const queue of this.#queues) queue.settle();
    return hasMoved || this.#arrivals !== undefined;
  }

  async #cancel(isEnding: boolean): Promise<void> {
    const ids = this.#queues.flatMap((queue) => {
      const doomed = queue.withdraw();
      const isIdle = queue.waiting.length === 0 && (isEnding || Date.now() - this.#lastArrival > POLL.least);
      const spare = isIdle ? queue.jobs.spare : [];
      queue.jobs.noteCancelled([...doomed, ...spare]);
      return [...doomed, ...spare];
    });
    if (ids.length === 0 && (this.#uncancelled.length === 0 || this.#downSince !== undefined)) return;
    this.#uncancelled.push(...ids);
    this.#interval = POLL.least;
    try {
      await cancel(this.#uncancelled);
      this.#uncancelled = [];
    } catch (error) {
      this.#noteOutage(error);
    }
  }

  #isPollDue(): boolean {
    const now = Date.now();
    const { first, last } = this.#arrivals ?? { first: 0, last: 0 };
    const isGathered = this.#arrivals && (now - last > GATHER.quiet || now - first > GATHER.most);
    if (isGathered && this.#queues.every(({ waiting }) => waiting.length === 0)) this.#arrivals = undefined;
    else if (this.#arrivals)
      return isGathered === true && now - this.#polled > (this.#downSince ? this.#interval : POLL.least);
    const isHurried = this.#queues.some(
      (queue) => (this.#hasMoved && queue.demand > 0) || [...queue.entries.values()].some(({ needsNews }) => needsNews),
    );
    return now - this.#polled > (isHurried ? Math.min(this.#interval, POLL.hurried) : this.#interval);
  }

  /** It says whether the controller answered. */
  async poll(): Promise<boolean> {
    let jobs: Job[] | undefined;
    try {
      this.#largestArray ??= await largestArray();
      jobs = await listJobs();
      this.#downSince = undefined;
    } catch (error) {
      this.#noteOutage(error);
    }
    this.#polled = Date.now();
    this.#interval = Math.min(2 * this.#interval, POLL.most);
    if (!jobs) return false;
    this.#hasMoved = false;
    this.#arrivals = undefined;
    for (const queue of this.#queues) queue.hear(jobs);
    for (const { state, reason, script } of jobs) {
      if (state === "PENDING" && STUCK.test(reason) && this.#queues.some((queue) => queue.script === script))
        this.#warn(`Slurm is holding jobs of this run back: ${reason}`);
    }
    return true;
  }

  #noteOutage(error: unknown): void {
    this.#downSince ??= Date.now();
    const isHeard = this.#queues.some((queue) => queue.jobs.live.length > 0);
    const mayPass = error instanceof SlurmError && (error.isPassing || isHeard);
    if (!mayPass || Date.now() - this.#downSince > (isHeard ? PATIENCE.heard : PATIENCE.unheard)) throw error;
    this.#warn(`${messageOf(error).split("\n")[0]}. The run goes on, and tries again`);
  }

  get #liveJobs(): number {
    return this.#queues.reduce((sum, { jobs }) => sum + jobs.live.length, 0);
  }

  async #submit(): Promise<void> {
    if (Date.now() - this.#adjusted > RECOVERY) this.#allow(2 * this.#mostJobs);
    for (const queue of this.#queues) {
      const { demand } = queue;
      const room = this.#mostJobs - this.#liveJobs;
      // While some jobs still wait, room is saved up for a larger array.
      if (room < demand && room < this.#mostJobs / 5 && queue.jobs.spare.length > 0) continue;
      for (let left = Math.min(demand, room); left > 0; ) {
        const count = Math.min(left, this.#largestArray ?? 1);
        try {
          await queue.submit(count);
        } catch (error) {
          if (!(error instanceof SlurmError)) throw error;
          if (!error.isFull && !error.isPassing) queue.fail(queue.waiting, error);
          else if (!error.isFull) return this.#noteOutage(error);
          else return this.#makeDo(this.#liveJobs + Math.floor(count / 2));
          break;
        }
        left -= count;
        this.#interval = POLL.least;
      }
    }
  }

  #allow(mostJobs: number): void {
    this.#mostJobs = Math.max(1, Math.min(mostJobs, this.#wantedJobs));
    this.#adjusted = Date.now();
  }

  #makeDo(mostJobs: number): void {
    if (mostJobs > 0) this.#interval = POLL.least;
    this.#allow(mostJobs);
    this.#warn("Slurm takes no more jobs of yours for now, so fewer are kept in flight. --jobs sets their number");
  }
}
