import { statSync } from "node:fs";
import { resolve } from "node:path";
import { type Packing, pack, writePack } from "../deploy/pack/pack.ts";
import { filesOf } from "../deploy/pack/survey.ts";
import { findPipeline } from "../load/pipeline.ts";
import { noteReads } from "../load/reads.ts";
import { GLOB_SYNTAX, matchGlob } from "../store/source-paths.ts";
import { UserError } from "../text/errors.ts";
import { divertOutput } from "../text/output.ts";
import { formatSize } from "../text/units.ts";
import { openPipeline, type PipelineFlags } from "./arguments.ts";
import { remark, warn, writeErr } from "./output.ts";

export interface PackFlags extends PipelineFlags {
  readonly output: string;
  readonly provided?: string[];
  readonly include?: string[];
}

/** Loads a pipeline, to see what it is made of. */
export async function packingOf(file: string, flags: Omit<PackFlags, "output">): Promise<Packing> {
  divertOutput(writeErr);
  const endReads = noteReads(false);
  const { program, config } = await openPipeline(file, flags);
  const read = endReads();
  program.warnings?.forEach(warn);
  const required = [...config.files, ...config.modules, ...filesOf(program, file)];
  for (const pattern of flags.include ?? []) {
    const { paths } = await matchGlob(pattern, resolve("."));
    if (paths.length === 0)
      throw new UserError(`no file matches --include ${pattern}`, { hint: "For a folder, write FOLDER/**." });
    (GLOB_SYNTAX.test(pattern) ? read : required).push(...paths);
  }
  return { file, required, read, provided: flags.provided ?? [], warn };
}

export async function packVerb(place: string | undefined, flags: PackFlags): Promise<void> {
  const out = resolve(flags.output);
  const packing = await packingOf(findPipeline(place), flags);
  if ([packing.file, ...packing.required].includes(out))
    throw new UserError(`${flags.output} is a file of the pipeline`, { hint: "Give the pack another name." });
  writePack(await pack({ ...packing, read: packing.read.filter((path) => path !== out) }), out);
  remark(`wrote ${flags.output} (${formatSize(statSync(out).size)})`);
}
