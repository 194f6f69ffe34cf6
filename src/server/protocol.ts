import type { Summary } from "../run/summary.ts";
import type { StoredHandle, StoredResult } from "../store/record.ts";
import { UserError } from "../text/errors.ts";

/* What the server and its clients say to each other. Clients of earlier releases must go on understanding it. */

/** The body of `POST /jobs`. */
export interface Submission {
  readonly job: string;
  readonly input?: unknown;
  /** With the id of a job that the server knows, that job is meant. So a submission can be repeated safely. */
  readonly id?: string;
  /** The input has the tags of the default format, for what JSON cannot hold. */
  readonly tagged?: boolean;
}

/** A value that is small enough to stand in a status, or else where it is in the store. */
export type JobResult =
  | { readonly value: unknown; readonly handles?: readonly StoredHandle[] | undefined }
  | { readonly stored: StoredResult & { kind: "value" } };

export interface JobStatus {
  readonly id: string;
  readonly job: string;
  readonly status: "running" | "done" | "failed" | "cancelled";
  /** A little of the digest of its input. */
  readonly inputDigest: string;
  /** ISO 8601. */
  readonly submitted: string;
  readonly run?: string | undefined;
  readonly counts?: Summary["counts"] | undefined;
  readonly error?: string | undefined;
  readonly result?: JobResult | undefined;
}

/** A request that is refused. */
export class HttpError extends UserError {
  readonly status: number;

  constructor(status: number, problem: string, hint?: string) {
    super(problem, { hint });
    this.status = status;
  }
}
