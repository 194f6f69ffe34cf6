import { existsSync, statSync } from "node:fs";
import { UserError } from "../../text/errors.ts";
import { shortPath } from "../../text/site.ts";
import { formatDuration } from "../../text/units.ts";
import { timedOut } from "../attempt.ts";
import type { Exit, Terms } from "../executor.ts";
import { fateOf, lossOf } from "./fate.ts";
import type { Jobs } from "./jobs.ts";
import { isSuccess, type Receipt, readWhole, receiptPath, type Standing, type Ticket } from "./tickets.ts";

/** How long the end of a job is waited for, to learn why its step failed, or to know that the step has stopped. */
const ENDING = 15_000;
/** An output that the step's own node did not see can still come from another, but that is rare. */
const UNSEEN = 10_000;

/** What an entry is judged by. */
export interface Surroundings {
  readonly folder: string;
  readonly jobs: Jobs;
  /** How long files may take to show up, in milliseconds. */
  readonly latency: number;
}

/** One attempt at a step, from its ticket to its verdict. */
export class Entry {
  readonly number: number;
  readonly ticket: Ticket;
  /** Nothing until its ticket is written. */
  standing: Standing | undefined;
  /** This run wants it. One that a dead run left is not wanted until its key comes up. */
  isWanted = false;
  /** Nobody will ever want it. */
  isDropped = false;
  /** Its ticket was taken back. */
  isWithdrawn = false;
  terms: Terms | undefined;
  verdict: Exit | Error | undefined;
  /** It waits to hear that its job has ended. */
  needsNews = false;
  onVerdict: (verdict: Exit | Error) => void = () => {};
  #wait: { readonly what: string; readonly since: number } | undefined;

  constructor(number: number, ticket: Ticket, standing?: Standing) {
    this.number = number;
    this.ticket = ticket;
    this.standing = standing;
  }

  get isWaiting(): boolean {
    return !this.isWithdrawn && !this.verdict && (this.standing?.state ?? "waiting") === "waiting";
  }

  /** Whether it has waited for something for less than `limit`. What nobody wants is not waited for. */
  #mayWait(what: string, limit: number): boolean {
    if (this.#wait?.what !== what) this.#wait = { what, since: Date.now() };
    return (this.isWanted || this.isWithdrawn) && Date.now() - this.#wait.since < limit;
  }

  /** Gives nothing while the outcome is open. */
  judge({ folder, jobs, latency }: Surroundings): Exit | Error | undefined {
    const { state, job } = this.standing ?? {};
    const awaitsEnd = (): boolean => {
      this.needsNews = job !== undefined && jobs.isLive(job) && this.#mayWait("end", ENDING);
      return this.needsNews;
    };
    if (this.isWithdrawn) return state === "taken" && awaitsEnd() ? undefined : new UserError("it was withdrawn");
    if (job === undefined || (state === "taken" && jobs.isLive(job))) return undefined;

    const ending = [job, jobs.stateOf(job), `${folder}/logs/${job}.log`] as const;
    const receipt = state === "done" ? readWhole<Receipt>(receiptPath(folder, this.number)) : undefined;
    if (!receipt) {
      const mayBeLate = state === "done" || (/COMPLETED|unknown/.test(ending[1]) && !fateOf(...ending));
      return mayBeLate && this.#mayWait("receipt", latency) ? undefined : lossOf(...ending);
    }
    const [late] =
      receipt.files.find(([path, size]) => (statSync(path, { throwIfNoEntry: false })?.size ?? -1) < size) ?? [];
    if (late !== undefined) return this.#mayWait("files", latency) ? undefined : lateness(late, latency);
    const { outputs, okCodes } = this.ticket.launch;
    if (isSuccess(receipt, okCodes))
      return !outputs.every(existsSync) && this.#mayWait("outputs", Math.min(latency, UNSEEN))
        ? undefined
        : receipt.exit;

    if (receipt.isTimedOut) return timedOut(this.ticket.timeout ?? 0);
    if (receipt.fault) return Object.assign(new Error(receipt.fault.message), { code: receipt.fault.code });
    if (!this.isWanted) return new UserError("it failed");
    return awaitsEnd() ? undefined : (fateOf(...ending) ?? receipt.exit);
  }
}

function lateness(path: string, latency: number): UserError {
  return new UserError(
    `${shortPath(path)} was written on its node, but had not arrived here after ${formatDuration(latency)}`,
    {
      hint: "Check that the folder is shared. If it is only slow, raise slurm.wait.",
    },
  );
}
