import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { languageOf, loadProgram, type Program } from "../languages/program.ts";
import { chooseTargets, type Exported, findPipeline, looksLikeFile } from "../load/pipeline.ts";
import { type Config, configOf, type Given, type NeededSettings, withConfig } from "../run/configured.ts";
import type { RunOptions } from "../run/options.ts";
import { UserError } from "../text/errors.ts";
import { PACKED_FILE } from "../text/packed.ts";
import { nearest } from "../text/suggest.ts";

/** The flags of every verb that reads a pipeline. */
export interface PipelineFlags {
  readonly store?: string | undefined;
  readonly param?: Record<string, string>;
  readonly list?: string[];
  readonly spark?: string;
  readonly config?: string | undefined;
}

/** The flags of the verbs that run steps. */
export interface WorkFlags extends PipelineFlags {
  readonly jobs?: number;
  readonly executor?: "local" | "slurm";
  readonly partition?: string;
  readonly account?: string;
  readonly sbatch?: string[];
}

/** What the flags alone say. */
export function optionsOf(file: string, flags: WorkFlags): RunOptions & { root: string } {
  const { store, param: params, jobs, spark, executor, partition, account, sbatch } = flags;
  return { root: rootOf(file), store, params, jobs, spark, executor, slurm: { partition, account, options: sbatch } };
}

/** A pipeline as a verb has opened it. */
export interface Opened {
  readonly program: Program;
  readonly config: Config;
  /** From the flags, the environment and the config. */
  readonly options: RunOptions & { root: string };
}

export async function openPipeline(
  file: string,
  flags: WorkFlags & Pick<Given, "out" | "only">,
  needed?: NeededSettings,
): Promise<Opened> {
  const warnings: string[] = [];
  const { store, out, jobs, executor, only, param: params } = flags;
  const given = { store, out, jobs, executor, only, params };
  const config = await configOf(
    dirname(file),
    rootOf(file),
    flags.config,
    (message) => warnings.push(message),
    needed,
    given,
  );
  const options = withConfig(optionsOf(file, flags), config);
  const program = await loadProgram(file, { params: options.params, lists: flags.list });
  return { config, options, program: { ...program, warnings: [...warnings, ...(program.warnings ?? [])] } };
}

/** What a pack needs of a config, and of the files that were `read` while the pipeline was opened. */
export function filesToPack(
  { files, modules, overlay, absolute }: Config,
  read: readonly string[],
): { required: string[]; read: string[]; ofHost: readonly string[] } {
  const isOwn = (path: string): boolean => !overlay.includes(path) && !absolute.includes(path);
  return { required: [...files.filter(isOwn), ...modules], read: read.filter(isOwn), ofHost: absolute };
}

/** Splits `[FILE] [NAME...]`. */
export function fileAndNames(args: readonly string[]): [file: string, names: readonly string[]] {
  const [first, ...rest] = args;
  return first !== undefined && (first === "." || looksLikeFile(first))
    ? [findPipeline(first), rest]
    : [findPipeline(), args];
}

/** Where a pipeline's sources and results are: beside it, unless it is in a pack, or a portable script in a store. */
export function rootOf(file: string): string {
  const folder = dirname(file);
  if (file === PACKED_FILE) return process.cwd();
  return basename(folder) === "uploads" && existsSync(join(folder, "../format")) ? process.cwd() : folder;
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
