import type { StandardSchemaV1 } from "@standard-schema/spec";
import type { SheetOptions } from "../text/sheet.ts";
import type { Site } from "../text/site.ts";
import type { AnyFormat } from "./format.ts";
import type { Context } from "./function.ts";
import type { Footprint, Habitat } from "./habitat.ts";
import type { Settings } from "./settings.ts";
import type { Step } from "./step.ts";

/** What a step says, as data. This is all that the engine knows of a pipeline, whatever language it was written in. */
export type Spec =
  | FunctionSpec
  | CommandSpec
  | SourceSpec
  | SheetSpec
  | ParamSpec
  | ConstantSpec
  | AllSpec
  | MapSpec
  | ExpandSpec
  | PickSpec
  | AsFileSpec
  | AfterSpec
  | ArchiveSpec
  | SurveySpec;

/** A step that has a name and a key, and that does the pipeline's work. */
export type TaskSpec = FunctionSpec | CommandSpec;

interface Base {
  readonly inputs: readonly Step<unknown>[];
  readonly site: Site | undefined;
}

export interface FunctionSpec extends Base {
  readonly kind: "function";
  readonly name: string;
  readonly settings: Settings;
  /** One for each of `inputs`. */
  readonly inputNames: readonly string[];
  readonly run: (values: Record<string, unknown>, context: Context) => unknown;
  readonly format: AnyFormat | undefined;
  /** Set where `run` is Headrace's own, as a table's is. The key then has this in the place of its code. */
  readonly builtIn?: BuiltIn;
  readonly worker?: boolean;
  /** For a worker step, the file whose loading made it, if there is one. */
  readonly module?: string | undefined;
}

export interface BuiltIn {
  /** What the step does, as text. It may depend on the engine that tables run on. */
  plan(engine: "duckdb" | "spark"): string;
  /** A function of the user's that it calls. */
  readonly callback?: object;
  /** What it connects with. That is no part of its key, though two users may see different rows. */
  readonly access?: unknown;
}

/** A piece of a command line. */
export type Word =
  | string
  /** The value of an input. With `within`, that path in a copy of the folder, which the command may change. */
  | { readonly input: number; readonly within?: string }
  /** The path of an output. */
  | { readonly output: number }
  /** A file that lists some words. */
  | { readonly list: readonly Word[] };

export interface Output {
  /** Its key in the result. A command with one unnamed output has none. */
  readonly key: string | undefined;
  readonly path: string;
  readonly isDir: boolean;
}

export interface CommandSpec extends Base {
  readonly kind: "command";
  readonly name: string;
  readonly settings: Settings;
  /** Bash text, with a gap between each two pieces. Without it, the words are an argv. */
  readonly script: readonly string[] | undefined;
  /** What goes into each gap. */
  readonly gaps: readonly (readonly Word[])[];
  readonly stdin: Word | undefined;
  /** Sorted by name. */
  readonly env: readonly (readonly [name: string, words: readonly Word[]])[];
  /** With none, the result is stdout. */
  readonly outputs: readonly Output[];
  readonly okCodes: readonly number[];
  /** Without one, it runs in a scratch folder with an environment of its own. */
  readonly habitat?: Habitat;
  /** For a command of a fan-out that no callback built. */
  readonly label?: string | undefined;
}

export interface SourceSpec extends Base {
  readonly kind: "file" | "dir" | "glob";
  readonly path: string;
  readonly allowEmpty: boolean;
}

export interface SheetSpec extends Base {
  readonly kind: "sheet";
  readonly options: SheetOptions;
  readonly schema: StandardSchemaV1 | undefined;
}

export interface ParamSpec extends Base {
  readonly kind: "param";
  readonly name: string;
  readonly fallback: unknown;
}

export interface ConstantSpec extends Base {
  readonly kind: "constant";
  readonly value: unknown;
}

interface AllSpec extends Base {
  readonly kind: "all";
  /** One for each of `inputs` when the result is a record. */
  readonly keys: readonly string[] | undefined;
}

export interface MapSpec extends Base {
  readonly kind: "map";
  readonly fn: (value: unknown) => unknown;
}

export interface ExpandSpec extends Base {
  readonly kind: "flatMap" | "each";
  readonly fn: (value: unknown, index: number) => unknown;
  readonly label: ((item: unknown, index: number) => string | number) | undefined;
  /** The file whose loading made it, if there is one. */
  readonly module: string | undefined;
  /** What becomes of each step that the callback returns, where something in it is overridden. */
  readonly adapt?: (step: Step<unknown>) => Step<unknown>;
}

export interface PickSpec extends Base {
  readonly kind: "pick";
  readonly key: string;
}

export interface AsFileSpec extends Base {
  readonly kind: "asFile";
}

/** Waits for its inputs, and gives nothing. So it orders steps, and leaves their keys alone. */
interface AfterSpec extends Base {
  readonly kind: "after";
}

/** A source, once a copy of it is in the store's `uploads/`. */
export interface ArchiveSpec extends Base {
  readonly kind: "archive";
  /** A source that is a file is then a zip of the folder. */
  readonly isDir: boolean;
  /** These replace the source's own. */
  readonly rename: string | undefined;
  readonly executable: boolean | undefined;
}

/** The content of the files that a command in situ reads, once its inputs, which may write them, are done. */
export interface SurveySpec extends Base {
  readonly kind: "survey";
  readonly footprint: Footprint;
}

export function isTask(spec: Spec): spec is TaskSpec {
  return spec.kind === "function" || spec.kind === "command";
}
