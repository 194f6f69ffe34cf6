import type { Digest } from "../keys/digest.ts";
import type { Spec } from "../steps/spec.ts";
import { shellQuote } from "../text/shell-quote.ts";
import type { StepRecord, TableFacts } from "./record.ts";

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

/** A file of a result. */
export interface StoredRef {
  /** In the store. */
  readonly path: string;
  /** What its step calls it. That of a file in a folder starts with the folder's. */
  readonly name: string;
  readonly size: number;
  /** For one of several outputs, which. */
  readonly part?: string | undefined;
}

/** The computation that a cached result comes from. */
type Origin = Pick<StepRecord, "run" | "user" | "host" | "started" | "reason">;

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
  readonly version?: string | undefined;
  /** For a function step, one for each of `inputs`. */
  readonly inputNames?: readonly string[] | undefined;
  /** Where it is written, as `file:line` from the pipeline's root. */
  readonly place?: string | undefined;
  /** A command's text, with the steps that it reads as `${name}`. */
  readonly command?: string | undefined;
  /** A little of the digest of a function's code. */
  readonly code?: string | undefined;
}

/** What a node turned out to stand for. */
export interface Findings {
  /** The sources that it names or holds: URLs, or paths that are from the pipeline's root if they are below it. */
  readonly files?: readonly string[] | undefined;
  /** The stored files that a plain value holds. */
  readonly stored?: readonly StoredRef[] | undefined;
  /** For an archived source, the path of its copy in the store. */
  readonly upload?: string | undefined;
  /** For a param its value as JSON, and for a source a little of its digest. */
  readonly value?: string | undefined;
}

/** What became of a node. Plumbing has one only if it failed. */
export interface Outcome {
  readonly status: Status;
  readonly reason: string;
  readonly key?: Digest | undefined;
  /** The number of the record that was used. */
  readonly record?: number | undefined;
  /** A folder has one for each file. */
  readonly outputs?: readonly StoredRef[] | undefined;
  readonly logs?: readonly StoredRef[] | undefined;
  readonly logEnd?: string | undefined;
  readonly table?: TableFacts | undefined;
  readonly origin?: Origin | undefined;
  /** In milliseconds since the run began. */
  readonly started?: number | undefined;
  /** In milliseconds. For a cached step, how long it took when it ran. */
  readonly duration?: number | undefined;
  readonly failure?: Failure | undefined;
}

export interface RunNode extends NodeInfo, Findings, Partial<Outcome> {
  /** For an `each` or `flatMap`, what its callback returned. For a step, an earlier one with the same key. */
  readonly built?: readonly number[];
}

export interface Pipeline {
  /** The same for all runs of one pipeline by one user in one place. */
  readonly id: string;
  /** For people: `project/pipeline.ts`. */
  readonly name: string;
}

/** What is known of a run when it begins. */
export interface RunHeading {
  readonly id: string;
  readonly pipeline: Pipeline;
  readonly dryRun: boolean;
  readonly user: string;
  readonly host: string;
  /** ISO 8601. */
  readonly started: string;
  /** The pipeline's folder. */
  readonly root: string;
  /** The store's URL at the time. */
  readonly store: string;
}

/** One run, as history, clean-up and reports read it. */
export interface RunRecord extends RunHeading {
  readonly ok: boolean;
  readonly interrupted: boolean;
  /** Whether it was of all that its file exports, of the targets that it names, or of the steps in `--only`. */
  readonly scope: "all" | "targets" | "steps";
  /** Of the repository that the root is in. It has `changes` if a tracked file below the root differs from it. */
  readonly git?: { readonly commit: string; readonly changes: boolean } | undefined;
  /** The JSON files that the run wrote to its results folder: the id of the target's node, by their digests. */
  readonly texts?: Readonly<Record<string, number>> | undefined;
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
  /** The path in the store of what it takes to repeat the run. */
  readonly archive?: string | undefined;
}

/** The command that repeats an archived run anywhere. */
export function reproducerOf({ id, store, archive }: RunHeading & Pick<RunRecord, "archive">): string | undefined {
  return archive && `headrace reproduce ${id} --store ${shellQuote(store)}`;
}

export function isStep({ kind }: NodeInfo): boolean {
  return kind === "function" || kind === "command";
}

export function isSource({ kind }: NodeInfo): boolean {
  return kind === "file" || kind === "dir" || kind === "glob";
}

/** Whether it is a callback that was not called, so that the steps it would build are unknown. */
export function isUnbuilt({ kind, built }: RunNode): boolean {
  return (kind === "each" || kind === "flatMap") && !built;
}

/** The steps of a run, without those that are another one over again under the same title. */
export function stepsOf({ nodes }: Pick<RunRecord, "nodes">): RunNode[] {
  return nodes.filter((node) => {
    const first = nodes[node.built?.[0] ?? -1];
    return isStep(node) && !(first && first.label === node.label);
  });
}

export function titleOfNode(node: NodeInfo): string {
  if (isStep(node)) return titleOf(node.name ?? "", node.label);
  if (node.kind === "archive" || node.kind === "survey") return "an input";
  return node.name === undefined ? node.kind : `${node.kind}(${JSON.stringify(node.name)})`;
}

/** The nearest nodes before `start` that pass a test. */
export function upstreamOf(start: RunNode, nodes: readonly RunNode[], isWanted: (node: RunNode) => boolean): RunNode[] {
  const seen = new Set([start]);
  const found: RunNode[] = [];
  for (const node of seen) {
    if (node !== start && isWanted(node)) found.push(node);
    else for (const id of node.built ?? node.inputs) if (nodes[id]) seen.add(nodes[id]);
  }
  return found;
}

/** `align[reads/a.fq.gz]`. */
export function titleOf(name: string, label: string | null | undefined): string {
  return label === undefined || label === null ? name : `${name}[${label}]`;
}
