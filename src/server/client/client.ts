import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Values } from "../../steps/all.ts";
import type { Job } from "../../steps/job.ts";
import type { Step } from "../../steps/step.ts";
import { stringify } from "../../store/formats/tagged.ts";
import { UserError } from "../../text/errors.ts";
import type { JobStatus } from "../protocol.ts";
import { valueOfJob } from "./fetched.ts";
import { type Endpoint, JobError, Link } from "./link.ts";

/** In seconds. Proxies cut a request that is silent for much longer. */
const WAIT = 25;

type Steps = readonly Step<unknown>[] | Readonly<Record<string, Step<unknown>>>;

/** The names of a pipeline's exported jobs and steps. */
export type JobName<P> = { [Name in keyof P]: P[Name] extends Job | Step<unknown> | Steps ? Name : never }[keyof P] &
  string;
export type Output<E> = E extends Job<never, infer T> ? T : E extends Step<infer T> ? T : Values<E>;

/** The input of an export, which a step has not, and then some options. */
export type InputAnd<E, Options> =
  E extends Job<infer Input, unknown>
    ? undefined extends Input
      ? [input?: Input, options?: Options]
      : [input: Input, options?: Options]
    : [input?: undefined, options?: Options];

export interface ExecuteOptions {
  /** Cancels the job. */
  readonly signal?: AbortSignal | undefined;
}

/** Runs the jobs of the pipeline `P` on a server. */
export interface Client<P> {
  readonly url: string;
  readonly token: string | undefined;
  /** Gives the job's value. It rejects with a `JobError` if the job fails or is refused. */
  execute<Name extends JobName<P>>(name: Name, ...rest: InputAnd<P[Name], ExecuteOptions>): Promise<Output<P[Name]>>;
  /** Waits for the jobs under way, and lets go of the server. One that was launched is stopped. */
  shutDown(): Promise<void>;
}

export class HttpClient {
  readonly #endpoint: Endpoint & { stop?(): Promise<void> };
  readonly #link: Link;
  readonly #fetchesAll: boolean;
  readonly #pending = new Set<Promise<unknown>>();
  #shuttingDown: Promise<void> | undefined;

  constructor(endpoint: Endpoint & { stop?(): Promise<void> }, fetchesAll = false) {
    this.#endpoint = endpoint;
    this.#link = new Link(endpoint);
    this.#fetchesAll = fetchesAll;
  }

  get url(): string {
    return this.#endpoint.url;
  }

  get token(): string | undefined {
    return this.#endpoint.token;
  }

  async execute(job: string, input?: unknown, { signal }: ExecuteOptions = {}): Promise<unknown> {
    if (this.#shuttingDown) throw new UserError("the client has been shut down");
    signal?.throwIfAborted();
    const id = randomUUID();
    const given = input === undefined ? "" : `,"tagged":true,"input":${stringify(input, "exact")}`;
    const following = this.#track(this.#follow(`{"job":${JSON.stringify(job)},"id":"${id}"${given}}`, signal));
    return new Promise((resolve, reject) => {
      const cancel = (): void => {
        reject(signal?.reason);
        void this.#track(this.#cancel(id, following));
      };
      signal?.addEventListener("abort", cancel, { once: true });
      following.then(resolve, reject).finally(() => signal?.removeEventListener("abort", cancel));
    });
  }

  #track<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.#pending.delete(work);
    this.#pending.add(work);
    work.then(forget, forget);
    return work;
  }

  /** The same submission asks after the job, and gives it again to a server that died before it took it. */
  async #follow(submission: string, signal: AbortSignal | undefined): Promise<unknown> {
    let state: JobStatus;
    do {
      state = await this.#link.status(`/jobs?wait=${WAIT}`, submission, signal);
      signal?.throwIfAborted();
    } while (state.status === "running");
    if (state.result) return valueOfJob(state.id, state.result, this.#link, this.#fetchesAll);
    throw new JobError(
      state.error ?? `the job ${state.job} was cancelled`,
      state.status === "cancelled" ? "cancelled" : "failed",
    );
  }

  /** A cancel can overtake its job's submission, so it is repeated for as long as that is under way. */
  async #cancel(id: string, following: Promise<unknown>): Promise<void> {
    for (let isLast = false; !isLast; await sleep(10)) {
      isLast = !this.#pending.has(following);
      const outcome = await this.#link.status(`/jobs/${id}/cancel`, "").catch((error: unknown) => error);
      if (!(outcome instanceof JobError && outcome.status === 404)) return;
    }
  }

  shutDown(): Promise<void> {
    this.#shuttingDown ??= (async () => {
      while (this.#pending.size > 0) await Promise.allSettled(this.#pending);
      this.#link.close();
      await this.#endpoint.stop?.();
    })();
    return this.#shuttingDown;
  }
}
