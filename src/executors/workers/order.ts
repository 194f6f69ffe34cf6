import type { StepTraces } from "../../keys/code/step-traces.ts";
import type { Tracker } from "../../keys/code/tracker.ts";
import { type Digest, digestOf } from "../../keys/digest.ts";
import type { Spec } from "../../steps/spec.ts";
import type { StoredHandle, StoredResult } from "../../store/record.ts";
import type { Failure } from "../../store/run-record.ts";
import { UserError } from "../../text/errors.ts";

/*
 * What a run and its workers tell each other. Files are described as in a record, but each object's path is that of a
 * local file which the run has checked. So a worker needs no access to the store, and none of its credentials.
 */

/** The way to a step: the callbacks to call, outermost first, and what to look for among the steps that the last makes. */
export interface Address {
  /** Each is the path of a {@link Call}. Many steps may share one, so it is written and followed once. */
  readonly calls: readonly string[];
  /** The first that some step has counts. */
  readonly signatures: readonly Digest[];
}

export interface Call extends Lent {
  readonly callback: readonly Digest[];
  readonly item: Parcel;
  readonly index: number;
}

/** A value on its way to a worker. */
export type Parcel =
  | { readonly kind: "group"; readonly parts: readonly Parcel[]; readonly keys: readonly string[] | undefined }
  /** In the default format. */
  | { readonly kind: "text"; readonly text: string; readonly handles: readonly StoredHandle[] }
  /** In a file. `producer` is the step whose format it has. */
  | {
      readonly kind: "file";
      readonly result: StoredResult;
      readonly identity: Digest;
      readonly producer?: Address | undefined;
    }
  /** A plain input that cannot be written down, such as a function. The worker has it from the pipeline. */
  | { readonly kind: "constant"; readonly address: Address };

export interface Lent {
  /** Where large files and folders are laid out under their own names, by their identities. */
  readonly views: readonly (readonly [identity: Digest, path: string])[];
}

/** What a worker loads before its first step. */
export interface Origin {
  readonly module: string;
  readonly root: string;
  /** The options of Node that gave the run a loader of its own, such as tsx. Code reads the same only under the same. */
  readonly loader: readonly string[];
}

export interface Order extends Lent {
  readonly title: string;
  readonly scratch: string;
  readonly step: Address;
  readonly inputs: readonly Parcel[];
}

export type Reply =
  | { readonly type: "made"; readonly result: StoredResult; readonly log: string }
  | { readonly type: "failed"; readonly failure: Failure }
  | { readonly type: "astray"; readonly problem: string };

/** The step cannot be had in a worker, though it could run in the process that made it. */
export class Astray extends UserError {
  readonly problem: string;

  constructor(problem: string) {
    super(problem, {
      hint: "A worker loads the pipeline anew, which must give the same steps, and takes only values that can be stored.",
    });
    this.problem = problem;
  }
}

/**
 * All that a step itself adds to its key. The rest comes from its inputs, which the run sends. So a worker's step with
 * the same signature has the same key. Code that is not tracked only tells apart the steps of one name.
 */
export function signaturesOf(spec: Spec, { code, format }: StepTraces, tracker: Tracker): Digest[] {
  if (spec.kind !== "function") return [digestOf("signature", spec.kind, code?.digest ?? null)];
  const { name, settings, inputNames, run } = spec;
  const own = [name, settings.version ?? null, inputNames, format?.digest ?? null];
  if (code) return [digestOf("signature", own, code.digest)];
  return [digestOf("signature", own, tracker.traceEntry(run, settings.passEnv).digest), digestOf("signature", own)];
}

/** How a worker's last words begin if an error came between two steps. */
export const STRAY = "an error came after its step had ended: ";
