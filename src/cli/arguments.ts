import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { languageOf, loadProgram, type Program } from "../languages/program.ts";
import { chooseTargets, type Exported, findPipeline, looksLikeFile } from "../load/pipeline.ts";
import { UserError } from "../text/errors.ts";
import { nearest } from "../text/suggest.ts";

/** The flags of every verb that reads a pipeline. */
export interface PipelineFlags {
  readonly store?: string | undefined;
  readonly param?: Record<string, string>;
  readonly list?: string[];
  readonly spark?: string;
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

export function programOf(file: string, flags: PipelineFlags): Promise<Program> {
  return loadProgram(file, { params: flags.param ?? {}, lists: flags.list ?? [] });
}

export function targetsOf({ exported, unnamed, required }: Program, names: readonly string[], file: string): Exported {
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
