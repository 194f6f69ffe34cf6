import { existsSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { isPack, type Packing, pack, writePack } from "../deploy/pack/pack.ts";
import { partsOf } from "../deploy/pack/survey.ts";
import { findPipeline } from "../load/pipeline.ts";
import { noteReads } from "../load/reads.ts";
import { GLOB_SYNTAX, isRemote, isWithin, matchGlob, sourcePath } from "../store/source-paths.ts";
import { UserError } from "../text/errors.ts";
import { divertOutput } from "../text/output.ts";
import { formatSize } from "../text/units.ts";
import { filesToPack, openPipeline, type PipelineFlags } from "./arguments.ts";
import { remark, warn, writeErr } from "./output.ts";

export interface PackFlags extends PipelineFlags {
  readonly output: string;
  readonly provided?: string[];
  readonly include?: string[];
}

/** Adds the files that some patterns match, but for `out`. Only one that is named outright may be a secret. */
export async function including(patterns: readonly string[], packing: Packing, out?: string): Promise<Packing> {
  const named: string[] = [];
  const required = [...packing.required];
  for (const pattern of patterns) {
    const paths = (await matchGlob(pattern, resolve("."))).paths.filter((path) => path !== out && existsSync(path));
    if (paths.length === 0)
      throw new UserError(`there is no file to include that matches ${pattern}`, {
        hint: "For a folder, write FOLDER/**.",
      });
    for (const path of paths) (GLOB_SYNTAX.test(pattern) ? required : named).push(path);
  }
  return { ...packing, named, required };
}

/** Loads a pipeline, to see what it is made of. */
export async function packingOf(file: string, flags: Omit<PackFlags, "output" | "include">): Promise<Packing> {
  divertOutput(writeErr);
  const endReads = noteReads(false);
  const { program, config } = await openPipeline(file, flags, "none");
  const { required, ...rest } = filesToPack(config, endReads());
  program.warnings?.forEach(warn);
  const { files, sources } = partsOf(program, file);
  return { file, required: [...required, ...files], ...rest, sources, provided: flags.provided ?? [], warn };
}

/** An earlier pack is no data, even if it lies in a source's folder. */
async function isSource(out: string, { file, sources }: Packing): Promise<boolean> {
  if (!existsSync(out) || (await isPack(out))) return false;
  for (const { kind, path } of sources.filter((source) => !isRemote(source.path))) {
    const paths = kind === "glob" ? (await matchGlob(path, dirname(file))).paths : [sourcePath(path, dirname(file))];
    if (isWithin(out, paths)) return true;
  }
  return false;
}

export async function packVerb(place: string | undefined, flags: PackFlags): Promise<void> {
  const out = resolve(flags.output);
  const packing = await packingOf(findPipeline(place), flags);
  const own = [packing.file, ...packing.required, ...(flags.include ?? []).map((path) => resolve(path))];
  if (own.includes(out) || (await isSource(out, packing)))
    throw new UserError(`${flags.output} is a file of the pipeline`, { hint: "Give the pack another name." });
  const read = packing.read.filter((path) => path !== out);
  writePack(await pack(await including(flags.include ?? [], { ...packing, read }, out)), out);
  remark(`wrote ${flags.output} (${formatSize(statSync(out).size)})`);
}
