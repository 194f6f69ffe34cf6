import { extname } from "node:path";
import { type Exported, loadPipeline } from "../load/pipeline.ts";
import type { Job } from "../steps/job.ts";
import type { Spec } from "../steps/spec.ts";
import { UserError } from "../text/errors.ts";
import { shortPath } from "../text/site.ts";

/** A source as it stands in a store's `uploads/`. */
export interface Archived {
  readonly url: string;
  readonly name: string;
  readonly executable: boolean;
}

/** A pipeline's file that is archived with each run. */
export interface Script {
  readonly file: string;
  readonly bytes: Uint8Array;
  /** Its text with every source replaced by its copy, or nothing if one has none. */
  portable(archived: ReadonlyMap<Spec, Archived>): string | undefined;
}

/** A pipeline in any language, as steps. */
export interface Program {
  /** The targets that can be asked for by name. */
  readonly exported: Exported;
  /** What only a server runs. */
  readonly jobs?: Readonly<Record<string, Job>>;
  /** Further targets of a run that names none. */
  readonly unnamed?: Exported;
  /** Further targets of every run. */
  readonly required?: Exported;
  /** Other names for steps. */
  readonly aliases?: ReadonlyMap<string, string>;
  readonly warnings?: readonly string[];
  readonly script?: Script;
}

/** What the command line gives a file in one of the small languages. */
export interface Given {
  readonly params: Readonly<Record<string, string>>;
  readonly lists: readonly string[];
}

export function languageOf(file: string): "pipescript" | "pipelinedog" | "typescript" {
  const extension = extname(file).toLowerCase();
  return extension === ".pipe" ? "pipescript" : /^\.ya?ml$/.test(extension) ? "pipelinedog" : "typescript";
}

export async function loadProgram(
  file: string,
  {
    params = {},
    lists = [],
  }: {
    readonly params?: Readonly<Record<string, unknown>> | undefined;
    readonly lists?: readonly string[] | undefined;
  },
): Promise<Program> {
  const texts = Object.entries(params).flatMap(([name, value]) =>
    typeof value === "object" ? [] : [[name, String(value)]],
  );
  const given: Given = { params: Object.fromEntries(texts), lists };
  const language = languageOf(file);
  if (language === "pipelinedog") return (await import("./pipelinedog/compile.ts")).loadProject(file, given);
  if (given.lists.length > 0) {
    throw new UserError(`${shortPath(file)} takes no --list`, { hint: "List files are for PipelineDog projects." });
  }
  if (language === "pipescript") return (await import("./pipescript/compile.ts")).loadScript(file, given.params);
  return loadPipeline(file);
}
