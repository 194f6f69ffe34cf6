import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { type Given, languageOf, loadProgram, type Program } from "../languages/program.ts";
import { chooseTargets, type Exported, findPipeline, looksLikeFile } from "../load/pipeline.ts";
import type { RunOptions } from "../run/options.ts";
import { UserError } from "../text/errors.ts";
import { nearest } from "../text/suggest.ts";

/** The flags of every verb that reads a pipeline. */
export interface PipelineFlags {
  readonly store?: string | undefined;
  readonly param?: Record<string, string>;
  readonly list?: string[];
  readonly spark?: string;
}

/** The flags of the verbs that run steps. */
export interface WorkFlags extends PipelineFlags {
  readonly jobs?: number;
  readonly executor?: "local" | "slurm";
  readonly partition?: string;
  readonly account?: string;
  readonly sbatch?: string[];
}

export function optionsOf(file: string, flags: WorkFlags): RunOptions & { root: string } {
  const { store, param: params, jobs, spark, executor, partition, account, sbatch } = flags;
  return { root: rootOf(file), store, params, jobs, spark, executor, slurm: { partition, account, options: sbatch } };
}

/** Splits `[FILE] [NAME...]`. */
export function fileAndNames(args: readonly string[]): [file: string, names: readonly string[]] {
  const [first, ...rest] = args;
  return first !== undefined && (first === "." || looksLikeFile(first))
    ? [findPipeline(first), rest]
    : [findPipeline(), args];
}

/** Where a pipeline's sources and results are: beside it, unless it is a portable script that stands in a store. */
export function rootOf(file: string): string {
  const folder = dirname(file);
  return basename(folder) === "uploads" && existsSync(join(folder, "../format")) ? process.cwd() : folder;
}

export function givenOf(flags: PipelineFlags): Given {
  return { params: flags.param ?? {}, lists: flags.list ?? [] };
}

export function programOf(file: string, flags: PipelineFlags): Promise<Program> {
  return loadProgram(file, givenOf(flags));
}

export function targetsOf(
  { exported, unnamed, required, jobs = {} }: Program,
  names: readonly string[],
  file: string,
): Exported {
  const job = Object.keys(jobs).find((name) => names.includes(name) || Object.keys(exported).length === 0);
  if (job !== undefined)
    throw new UserError(`${job} is a job, which needs an input`, {
      hint: `Use headrace serve, or export ${job}.with(input).`,
    });
  return { ...chooseTargets(exported, names, file), ...(names.length === 0 && unnamed), ...required };
}

/** A step's own name for one that it also goes by. A label stays as it is. */
export function unaliased(title: string, { aliases }: Program): string {
  return title.replace(/^[^[]*/, (name) => aliases?.get(name) ?? name);
}

/** A PipeScript may be followed by its store. That is any word but an output's id or a near miss of one. */
export function storeAndTargets(
  file: string,
  names: readonly string[],
  { exported }: Program,
  flags: PipelineFlags,
): [store: string | undefined, names: readonly string[]] {
  const [first, ...rest] = names;
  if (languageOf(file) !== "pipescript" || first === undefined || Object.hasOwn(exported, first))
    return [flags.store, names];
  const isPlace = /[/:]/.test(first) || existsSync(first);
  if (!isPlace && (flags.store !== undefined || (first.length > 3 && nearest(first, Object.keys(exported)))))
    return [flags.store, names];
  if (flags.store === undefined) return [first, rest];
  throw new UserError(`there are two stores, ${first} and ${flags.store}`, { hint: "Give one of them." });
}
