import type { Digest } from "../keys/digest.ts";
import type { Spec } from "../steps/spec.ts";

/** The last two are those of a dry run. */
export type Status = "ran" | "cached" | "failed" | "skipped" | "will-run" | "may-run";

/** Why something failed, with what is needed to look into it. */
export interface Failure {
  readonly message: string;
  /** A place in the user's code. */
  readonly place?: string | undefined;
  readonly command?: string | undefined;
  /** The end of stderr, or of a function's log. */
  readonly log?: string | undefined;
  /** Where the scratch folder was kept. */
  readonly scratch?: string | undefined;
}

/** A node of a run's graph: a step, a source, a param, or the plumbing between them. */
export interface NodeInfo {
  readonly id: number;
  readonly kind: Spec["kind"];
  /** A step's or param's name, a source's path, or a pick's key. */
  readonly name?: string | undefined;
  readonly label?: string | undefined;
  readonly inputs: readonly number[];
  /** The `each` or `flatMap` whose callback made it. */
  readonly builtBy?: number | undefined;
  readonly cache?: "ephemeral" | "refresh" | undefined;
  readonly description?: string | undefined;
}

/** What became of a node. Plumbing has one only if it failed. */
export interface Outcome {
  readonly status: Status;
  readonly reason: string;
  readonly key?: Digest | undefined;
  /** The number of the record that was used. */
  readonly record?: number | undefined;
  /** The paths in the store of its result. A folder has one for each file. */
  readonly outputs?: readonly string[] | undefined;
  /** In milliseconds since the run began. */
  readonly started?: number | undefined;
  /** In milliseconds. For a cached step, how long it took when it ran. */
  readonly duration?: number | undefined;
  readonly failure?: Failure | undefined;
}

export interface RunNode extends NodeInfo, Partial<Outcome> {
  /** For an `each` or `flatMap`, what its callback returned. For a step, an earlier one with the same key. */
  readonly built?: readonly number[];
  /** For an archived source, the path of its copy in the store. */
  readonly upload?: string | undefined;
  /** For a glob or a survey, the files that it found, as absolute paths or URLs. */
  readonly files?: readonly string[] | undefined;
}

export interface Pipeline {
  /** The same for all runs of one pipeline by one user in one place. */
  readonly id: string;
  /** For people: `project/pipeline.ts`. */
  readonly name: string;
}

/** One run, as history, clean-up and reports read it. */
export interface RunRecord {
  readonly id: string;
  readonly pipeline: Pipeline;
  readonly dryRun: boolean;
  readonly ok: boolean;
  readonly interrupted: boolean;
  readonly user: string;
  readonly host: string;
  /** ISO 8601. */
  readonly started: string;
  /** In milliseconds. */
  readonly duration: number;
  /** The params that were set. */
  readonly params: Readonly<Record<string, unknown>>;
  /** Node ids, by the names that they were asked for under. */
  readonly targets: Readonly<Record<string, number>>;
  readonly nodes: readonly RunNode[];
  /** The objects that the same run needs again even if every step is cached: results, and what shapes the graph. */
  readonly needed: readonly string[];
  readonly warnings: readonly string[];
  /** For a PipeScript, the paths in the store of the script and, if all its inputs were found, of its portable form. */
  readonly scripts?: { readonly original: string; readonly portable: string | undefined } | undefined;
}

export function isStep({ kind }: NodeInfo): boolean {
  return kind === "function" || kind === "command";
}

/** `align[reads/a.fq.gz]`. */
export function titleOf(name: string, label: string | null | undefined): string {
  return label === undefined || label === null ? name : `${name}[${label}]`;
}
