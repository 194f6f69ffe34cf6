import { all } from "../steps/all.ts";
import type { Dir, File } from "../steps/handles.ts";
import { dir, file, glob } from "../steps/sources.ts";
import { Step, toStep } from "../steps/step.ts";
import { kindOf } from "../text/errors.ts";
import { callerOf, type Site } from "../text/site.ts";
import type { Expression } from "./plan/expression.ts";
import { assertPlain, expressionOf } from "./plan/operations.ts";
import { checkOptionNames, readDelimiter, refusal } from "./plan/refusal.ts";
import type { CsvOptions, Format, Relation } from "./plan/relation.ts";
import { itemOf, readSchema, type Schema, typeOf } from "./plan/types.ts";
import { relationOf, Table } from "./table.ts";
import type { Flat, Plain, Value } from "./typing.ts";

type Files = File | Dir | readonly (File | Dir)[];

/** A path, a folder's path with a slash at its end, a pattern, files, or steps that give files. */
export type Source = string | Files | Step<Files> | readonly Step<Files>[];

type GivenRow<S> = { readonly [Name in keyof S]?: Plain<S[Name]> | null };
export type GivenRows<S> = readonly GivenRow<S>[] | AsyncIterable<GivenRow<S>>;

function stepOf(source: unknown): Step<unknown> {
  if (typeof source !== "string") return Array.isArray(source) ? all(source) : toStep(source);
  return /^https?:/i.test(source)
    ? file(source)
    : /[*?{[]/.test(source)
      ? glob(source)
      : source.endsWith("/")
        ? dir(source)
        : file(source);
}

function scan<S>(
  format: Format,
  source: Step<unknown>,
  schema: unknown,
  site: Site,
  options: CsvOptions = {},
): Table<S> {
  const fields = readSchema(schema);
  for (const list of [options.optional, options.nulls])
    if (list !== undefined && !(Array.isArray(list) && list.every((item) => typeof item === "string")))
      throw refusal("optional and nulls must be lists of text");
  for (const name of options.optional ?? []) typeOf(name, fields);
  return new Table({ op: "scan", format, source, options: structuredClone(options), fields, inputs: [] }, site);
}

/** The schema names the columns to read. The files may have more. */
export function readParquet<const S extends Schema>(source: Source, schema: S): Table<Flat<S>> {
  return scan("parquet", stepOf(source), schema, callerOf(readParquet));
}

/**
 * Reads CSV or TSV as programs and spreadsheets save it, gzipped or not. An empty cell is null.
 *
 * @example
 * readCsv("sales/*.csv", { day: "date", shop: "string", total: "decimal(10,2)" })
 */
export function readCsv<const S extends Schema>(source: Source, schema: S, options: CsvOptions = {}): Table<Flat<S>> {
  checkOptionNames(options, ["delimiter", "header", "nulls", "decimalMark", "dateOrder", "optional"], "readCsv");
  const { delimiter = ",", decimalMark = ".", dateOrder = "dmy" } = options;
  readDelimiter(delimiter);
  if (![".", ","].includes(decimalMark)) throw refusal('decimalMark must be "." or ","');
  if (!["dmy", "mdy"].includes(dateOrder)) throw refusal('dateOrder must be "dmy" or "mdy"');
  const list = readSchema(schema).find(([, type]) => itemOf(type));
  if (list) throw refusal(`CSV cannot hold the list "${list[0]}"`, "Read it as a string, and split that.");
  return scan("csv", stepOf(source), schema, callerOf(readCsv), options);
}

/** Reads one object a line, or a file that is one list of objects. A key that a row lacks is null. */
export function readJsonLines<const S extends Schema>(
  source: Source,
  schema: S,
  options: Pick<CsvOptions, "optional"> = {},
): Table<Flat<S>> {
  checkOptionNames(options, ["optional"], "readJsonLines");
  return scan("json", stepOf(source), schema, callerOf(readJsonLines), options);
}

export function readLines(source: Source): Table<{ readonly line: "string" }> {
  return scan("lines", stepOf(source), { line: "string" }, callerOf(readLines));
}

/** A table of some objects, or of those that a step gives as a list or a stream. */
export function fromRows<const S extends Schema>(
  rows: NoInfer<readonly GivenRow<S>[] | Step<GivenRows<S>>>,
  schema: S,
): Table<Flat<S>> {
  if (!Array.isArray(rows) && !(rows instanceof Step))
    throw refusal(
      `fromRows needs a list or a step, but was given ${kindOf(rows)}`,
      "For a stream, return it from a step.",
    );
  return scan("rows", toStep(rows), schema, callerOf(fromRows));
}

/** In DuckDB's ways, and in Spark's. */
const READS_FILE =
  /\b(from|join)\s+(['"][^'"]*\.(csv|tsv|parquet|\w*jsonl?)(\.\w+)?['"]|(csv|json|parquet|text|orc)\.`|(read_(csv|parquet|\w*json|text|blob)\w*|parquet_scan)\s*\()/i;

/**
 * A query in the engine's own SQL, whose result has these columns. Each `${…}` is a table or a value, and stays data.
 * The engine is part of its key.
 *
 * @example
 * sql({ n: "bigint" })`SELECT count(*) AS n FROM ${sales} WHERE shop = ${shop}`
 */
export function sql<const S extends Schema>(
  schema: S,
): (text: TemplateStringsArray, ...gaps: readonly (Step<unknown> | Value | readonly Value[])[]) => Table<Flat<S>> {
  const site = callerOf(sql);
  if (Array.isArray(schema))
    throw refusal("sql needs the schema of its result first", 'Write sql({ n: "bigint" })`SELECT …`.');
  const fields = readSchema(schema);
  return (template, ...given) => {
    if (!Array.isArray(template?.raw))
      throw refusal(
        "sql takes a template, so that values cannot become SQL",
        "Write it between backticks, with no parentheses.",
      );
    const inputs: Relation[] = [];
    const gaps = given.map((gap): number | Expression =>
      gap instanceof Table ? inputs.push(relationOf(gap, "sql")) - 1 : assertPlain(expressionOf(gap), "raw SQL"),
    );
    const text = template.raw.map((piece) => piece.replace(/\\(`|\$\{)/g, "$1").replaceAll("\r\n", "\n"));
    if (READS_FILE.test(text.join("?").replace(/--[^\n]*|\/\*.*?(\*\/|$)/gs, " ")))
      throw refusal(
        "this SQL reads a file by itself, so it would not run again when that changes",
        "Read the file with readCsv, readParquet or readJsonLines, and put that table into the template.",
      );
    return new Table({ op: "sql", text, gaps, fields, inputs }, site);
  };
}
