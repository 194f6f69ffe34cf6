import type { StandardSchemaV1 } from "@standard-schema/spec";
import { kindOf, UserError } from "../text/errors.ts";
import type { SheetOptions } from "../text/sheet.ts";
import { callerOf, type Site } from "../text/site.ts";
import { suggest } from "../text/suggest.ts";
import type { Dir, File } from "./handles.ts";
import { refuseHandleText } from "./no-text.ts";
import type { SourceSpec } from "./spec.ts";
import { NO_INPUTS, Step } from "./step.ts";

function source<T>(kind: SourceSpec["kind"], path: unknown, site: Site, allowEmpty = false): Step<T> {
  const text = path instanceof URL ? path.href : path;
  if (typeof text !== "string" || text === "" || text.includes("\0")) {
    throw new UserError(`${kind} needs a path, but was given ${text === "" ? "an empty string" : kindOf(path)}`, {
      place: site.place,
      hint:
        path instanceof Step ? `For a path that a step gives, write step.flatMap((path) => ${kind}(path)).` : undefined,
    });
  }
  return new Step({ kind, inputs: NO_INPUTS, site, path: refuseHandleText(text, site), allowEmpty });
}

/** A file that the pipeline reads. A relative path starts from the pipeline's root. */
export function file(path: string | URL): Step<File> {
  return source("file", path, callerOf(file));
}

/** A folder that the pipeline reads. Its names count as well as its contents. */
export function dir(path: string | URL): Step<Dir> {
  return source("dir", path, callerOf(dir));
}

/**
 * The files that match a pattern, sorted by code point. To match nothing is an error unless `allowEmpty` is set.
 *
 * @example
 * glob("reads/*.{fq,fq.gz}")
 */
export function glob(pattern: string, options: { readonly allowEmpty?: boolean } = {}): Step<File[]> {
  return source("glob", pattern, callerOf(glob), options.allowEmpty);
}

const SHEET_OPTIONS: Readonly<Record<keyof SheetOptions, readonly [form: RegExp, inWords: string]>> = {
  worksheet: [/./, "a name"],
  decimalMark: [/^[.,]$/, '"." or ","'],
  dateOrder: [/^(dmy|mdy)$/, '"dmy" or "mdy"'],
};

function checkSheetOptions(options: unknown, { place }: Site): void {
  if (typeof options !== "object" || options === null)
    throw new UserError(`the options of sheet must be an object, but are ${kindOf(options)}`, { place });
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(SHEET_OPTIONS, name))
      throw new UserError(`sheet has no option "${name}"`, { place, hint: suggest(name, Object.keys(SHEET_OPTIONS)) });
    const [form, inWords] = SHEET_OPTIONS[name as keyof SheetOptions];
    if (value !== undefined && !(typeof value === "string" && form.test(value)))
      throw new UserError(`the option ${name} of sheet must be ${inWords}`, { place });
  }
}

/**
 * The rows of a sample sheet in CSV, TSV or `.xlsx`. With a Standard Schema (Zod, Valibot, ArkType), each row is checked
 * and typed.
 *
 * @example
 * sheet("samples.csv", z.object({ sample: z.string(), depth: z.coerce.number() }))
 * sheet("plates.xlsx", undefined, { worksheet: "March" })
 */
export function sheet(
  path: string | URL | Step<File>,
  schema?: undefined,
  options?: Pick<SheetOptions, "worksheet">,
): Step<Record<string, string>[]>;
export function sheet<Schema extends StandardSchemaV1>(
  path: string | URL | Step<File>,
  schema: Schema,
  options?: SheetOptions,
): Step<StandardSchemaV1.InferOutput<Schema>[]>;
export function sheet(
  path: string | URL | Step<File>,
  schema?: StandardSchemaV1,
  options: SheetOptions = {},
): Step<unknown[]> {
  const site = callerOf(sheet);
  if (schema !== undefined && typeof schema?.["~standard"]?.validate !== "function") {
    throw new UserError("the second argument of sheet is not a Standard Schema", {
      place: site.place,
      hint: "Give the schema of one row, from a library such as Zod, Valibot or ArkType, or undefined. Options come third.",
    });
  }
  checkSheetOptions(options, site);
  const inputs = [path instanceof Step ? path : source("file", path, site)];
  return new Step({ kind: "sheet", inputs, site, schema, options });
}
