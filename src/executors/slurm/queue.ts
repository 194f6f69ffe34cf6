import { existsSync, mkdirSync, rmSync, unlinkSync, writeFileSync } from "node:fs";
import { shellWords } from "../../text/shell-quote.ts";
import { ownFile } from "../../text/site.ts";
import { type Job, submit } from "./client.ts";
import { Entry, type Surroundings } from "./entry.ts";
import { lossOf } from "./fate.ts";
import { Jobs } from "./jobs.ts";
import type { Request } from "./request.ts";
import { listTickets, readWhole, receiptPath, type Ticket, ticketPath, wins, writeWhole } from "./tickets.ts";

/** The steps with like requests, and the jobs that serve them. All that a later run needs of it is in its folder. */
export class Queue implements Surroundings {
  readonly folder: string;
  readonly latency: number;
  readonly jobs = new Jobs();
  readonly entries = new Map<number, Entry>();
  readonly #request: Request;
  /** A ticket stays until its result is stored, so that a run which dies in between loses nothing. */
  #spent: Entry[] = [];
  #numbers = 0;

  private constructor(folder: string, request: Request, latency: number) {
    this.folder = folder;
    this.latency = latency;
    this.#request = request;
  }

  static create(folder: string, request: Request, latency: number): Queue {
    const queue = new Queue(folder, request, latency);
    const agent = [process.execPath, ownFile("executors/slurm/agent.js"), folder, `${request.share}`];
    mkdirSync(`${folder}/logs`, { recursive: true });
    writeFileSync(queue.script, `#!/bin/sh\nexec ${shellWords(agent)}\n`);
    writeWhole(`${folder}/request`, request);
    return queue;
  }

  static reopen(folder: string, latency: number): Queue | undefined {
    const request = readWhole<Request>(`${folder}/request`);
    if (!request) return undefined;
    const queue = new Queue(folder, request, latency);
    // A ticket may move on between the listing and the reading.
    for (let isWhole = false, round = 0; !isWhole && round < 4; round++) {
      isWhole = true;
      for (const [number, standing] of listTickets(folder)) {
        const ticket = queue.entries.get(number)?.ticket ?? readWhole<Ticket>(ticketPath(folder, number, standing));
        if (ticket) queue.entries.set(number, new Entry(number, ticket, standing));
        else isWhole = false;
      }
    }
    return queue;
  }

  /** Slurm lists this path with each job, which is how they are found again, even if `sbatch` never answered. */
  get script(): string {
    return `${this.folder}/job.sh`;
  }

  add(ticket: Ticket): Entry {
    const entry = new Entry(++this.#numbers, ticket);
    this.entries.set(entry.number, entry);
    return entry;
  }

  get waiting(): Entry[] {
    return [...this.entries.values()].filter((entry) => entry.isWaiting);
  }

  /** How many more jobs it takes to give each waiting step one. */
  get demand(): number {
    return this.waiting.filter(({ isWanted }) => isWanted).length - this.jobs.spare.length;
  }

  async submit(count: number): Promise<void> {
    const name = this.waiting[0]?.ticket.title.replace(/\[.*/s, "");
    const options = [`--job-name=${name}`, ...this.#request.options];
    this.jobs.noteSubmitted(await submit(this.script, options, count, `${this.folder}/logs`));
  }

  /** Writes the new tickets, and reads where the others stand. It says whether any has moved. */
  scan(): boolean {
    for (const entry of this.entries.values()) {
      if (entry.standing || !entry.isWaiting) continue;
      entry.standing = { state: "waiting" };
      writeWhole(ticketPath(this.folder, entry.number, entry.standing), entry.ticket);
    }
    let hasMoved = false;
    for (const [number, standing] of listTickets(this.folder)) {
      const entry = this.entries.get(number);
      if (standing.job !== undefined) this.jobs.noteUsed(standing.job);
      if (!entry || entry.standing?.state === standing.state) continue;
      entry.standing = standing;
      hasMoved = true;
    }
    return hasMoved;
  }

  /** A job that died with no step, as one does that is cancelled while it waits, costs a waiting step its attempt. */
  hear(listed: readonly Job[]): void {
    this.scan();
    const wasted = this.jobs.update(listed.filter(({ script }) => script === this.script));
    this.scan();
    const blamed = this.waiting.filter(({ isWanted }) => isWanted);
    for (const job of wasted.slice(0, Math.max(0, this.demand))) {
      this.fail(blamed.splice(-1), lossOf(job, this.jobs.stateOf(job), `${this.folder}/logs/${job}.log`));
    }
  }

  fail(entries: readonly Entry[], error: Error): void {
    for (const entry of entries) if (this.#takeBack(entry)) entry.verdict = error;
  }

  #takeBack(entry: Entry): boolean {
    const { number, standing } = entry;
    entry.isWithdrawn = !standing || wins(() => unlinkSync(ticketPath(this.folder, number, standing)));
    return entry.isWithdrawn;
  }

  /** Takes back the steps that are no longer wanted, and gives the jobs that are running them. */
  withdraw(): string[] {
    for (const entry of this.waiting) entry.terms?.onWaiting();
    const doomed: string[] = [];
    for (const entry of this.entries.values()) {
      if (entry.isWithdrawn || !(entry.isDropped || entry.terms?.signal.aborted)) continue;
      // It can move on twice.
      for (let round = 0; round < 3 && !this.#takeBack(entry); round++) this.scan();
      entry.isWithdrawn = true;
      entry.verdict = undefined;
      if (entry.standing?.state === "taken") doomed.push(entry.standing.job as string);
    }
    return doomed;
  }

  /** Passes on each verdict that can be given. */
  settle(): void {
    for (const entry of this.entries.values()) {
      entry.verdict ??= entry.judge(this);
      const { verdict, terms, isWanted } = entry;
      if (!verdict || (!terms && (isWanted || !(verdict instanceof Error)))) continue;
      this.entries.delete(entry.number);
      this.#spent.push(entry);
      entry.onVerdict(verdict);
    }
    this.#spent = this.#spent.filter(({ number, standing, ticket, verdict }) => {
      if (!(verdict instanceof Error) && existsSync(ticket.launch.stderr)) return true;
      if (standing) rmSync(ticketPath(this.folder, number, standing), { force: true });
      rmSync(receiptPath(this.folder, number), { force: true });
      return false;
    });
  }
}
