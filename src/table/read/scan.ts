import { type Bytes, ScratchBytes } from "../../store/bytes.ts";
import { writeAndHash } from "../../store/formats/codec.ts";
import { DirHandle, FileHandle } from "../../store/handles.ts";
import { kindOf, UserError } from "../../text/errors.ts";
import type { Feed } from "../engine.ts";
import type { Relation, Scan } from "../plan/relation.ts";
import { type DataType, type Fields, itemOf, type Scalar } from "../plan/types.ts";
import type { Dialect } from "../sql/dialect.ts";
import { parsedSql } from "../sql/expressions.ts";
import { aliased } from "../sql/query.ts";
import { CsvFile } from "./csv.ts";
import { isRegularJson, spoolJson } from "./json.ts";
import { checkParquet } from "./parquet.ts";
import { spoolRows } from "./rows.ts";
import { spoolLine } from "./spool.ts";
import { TextFile } from "./text-file.ts";

/*
 * What text means is defined by the readers in this folder, which are tolerant and name the line of a fault. They
 * are slow, so an engine is left to read large files that look regular. Its SQL fails at any cell that the two might
 * read differently, and the query is then run again on a spool.
 */

/** Up to this many bytes, it is not worth an engine's while. */
const SMALL = 1 << 20;

/** How one scan is read. */
export interface Reading {
  readonly feed: Feed;
  /** The scan's query, given the SQL that stands for its feed. */
  select(from: string, dialect: Dialect): string;
  /** Set if the engine reads text by itself. Gives the reading that does not rely on that. */
  readonly fallBack?: () => Promise<Reading>;
}

/** Where spools go. */
export interface Scratch {
  path(): string;
  readonly signal: AbortSignal;
}

const asText = (type: DataType): DataType => (itemOf(type) ? "string[]" : "string");

function cast(feed: Feed, fields: Fields): Reading {
  return {
    feed,
    select(from, { identifier, type }) {
      const columns = feed.columns.map(
        ([name], i) => `CAST(${identifier(name)} AS ${type(fields[i]?.[1] as DataType)})`,
      );
      return `SELECT ${aliased(columns).join(", ")} FROM ${from}`;
    },
  };
}

function ofSpool(bytes: Bytes, fields: Fields): Reading {
  return cast(
    { format: "json", files: [bytes], columns: fields.map(([, type], i) => [`c${i}`, asText(type)]) },
    fields,
  );
}

async function spooled(lines: AsyncIterable<string>, fields: Fields, scratch: Scratch): Promise<Reading> {
  const bytes = new ScratchBytes(scratch.path());
  await bytes.seal(await writeAndHash(lines, bytes.path, scratch.signal));
  return ofSpool(bytes, fields);
}

/** A folder's own bookkeeping, such as `_SUCCESS` and all in `_temporary/`, is left out. */
function filesIn(source: unknown): FileHandle[] {
  if (Array.isArray(source)) return source.flatMap(filesIn);
  if (source instanceof FileHandle) return [source];
  if (source instanceof DirHandle) {
    const { entries } = source.contents;
    return source.files().filter((_, i) => !/(^|\/)(\.|_(?![^/]*=))/.test(entries[i]?.path ?? ""));
  }
  throw new UserError(`a table is read from files or folders, but its source gave ${kindOf(source)}`, {
    hint: "For rows that a step gives, use fromRows.",
  });
}

/** A cell of text as its type. It fails at a string that matches `irregular`. */
function strictly(text: string, type: DataType, irregular: string, dialect: Dialect): string {
  const item = itemOf(type);
  if (item) return dialect.transform(text, (each) => strictly(each, item, irregular, dialect));
  if (type !== "string") return parsedSql(text, type as Scalar, dialect);
  // Spark turns bytes that are not UTF-8 into the replacement character.
  return `CASE WHEN ${dialect.search(text, `${irregular}|\\x{FFFD}`)} THEN ${dialect.raise("'irregular'")} ELSE ${text} END`;
}

type Direct = Pick<Reading, "select"> & { readonly feed: Omit<Feed, "files"> };

interface TextReader {
  spool(): AsyncIterable<string>;
  /** Gives nothing if the files are not regular. */
  direct(): Promise<Direct | undefined>;
}

async function csvReader(files: readonly TextFile[], { fields, options }: Scan & Relation): Promise<TextReader> {
  const all: CsvFile[] = [];
  for (const file of files) all.push(await CsvFile.open(file, fields, options));
  return {
    async *spool() {
      for (const csv of all) yield* csv.spool();
    },
    async direct() {
      const { delimiter, names, positions } = all[0] as CsvFile;
      const isLikeFirst = (csv: CsvFile): boolean =>
        csv.delimiter === delimiter && csv.names.join("\n") === names.join("\n");
      if (!all.every((csv) => csv.isRegular && isLikeFirst(csv))) return undefined;
      const columns = names.map((_, i) => [`t${i}`, "string"] as const);
      return {
        feed: { format: "csv", columns, delimiter, hasHeader: options.header !== false },
        select(from, dialect) {
          const nulls = ["", ...(options.nulls ?? [])].map(dialect.text).join(", ");
          const textAt = (at = -1): string =>
            at < 0 ? `CAST(NULL AS ${dialect.type("string")})` : `CASE WHEN t${at} NOT IN (${nulls}) THEN t${at} END`;
          const cells = fields.map(([, type], i) =>
            strictly(textAt(positions[i]), type, "^[\\s\\p{Z}]|[\\s\\p{Z}]\\z|\\r", dialect),
          );
          return `SELECT ${aliased(cells).join(", ")} FROM ${from} WHERE ${columns.map(([name]) => `${name} <> ''`).join(" OR ")}`;
        },
      };
    },
  };
}

function jsonReader(files: readonly TextFile[], { fields, options }: Scan & Relation): TextReader {
  const select: Direct["select"] = (from, dialect) =>
    `SELECT ${aliased(fields.map(([name, type]) => strictly(dialect.identifier(name), type, "^([\\[{].*[\\]}]|-?[0-9]+\\.0)\\z", dialect))).join(", ")} FROM ${from}`;
  const columns = fields.map(([name, type]) => [name, asText(type)] as const);
  return {
    spool: () => spoolJson(files, fields, options),
    direct: async () =>
      (await isRegularJson(files, fields, options)) ? { feed: { format: "json", columns }, select } : undefined,
  };
}

function linesReader(files: readonly TextFile[], { fields }: Relation): TextReader {
  return {
    async *spool() {
      for (const file of files)
        for await (const lines of file.lines())
          yield lines
            .map((line) =>
              spoolLine(
                fields,
                () => line,
                () => file.name,
              ),
            )
            .join("");
    },
    async direct() {
      for (const file of files) await file.head();
      return {
        feed: { format: "lines", columns: [["value", "string"]] },
        select: (from, dialect) =>
          `SELECT ${strictly("coalesce(value, '')", "string", "\\r", dialect)} AS c0 FROM ${from}`,
      };
    },
  };
}

/** Checks the columns of a scan's source, and says how an engine is to read it. */
export async function readingOf(scan: Scan & Relation, source: unknown, scratch: Scratch): Promise<Reading> {
  const { format, fields } = scan;
  if (format === "rows") return spooled(spoolRows([source], fields, "fromRows"), fields, scratch);
  if (format === "spool") return ofSpool((source as FileHandle).bytes, fields);
  const handles = filesIn(source);
  const files = handles.map(({ bytes }) => bytes);
  if (files.length === 0) return spooled(spoolRows([], fields, ""), fields, scratch);
  if (format === "parquet") await checkParquet(handles, fields);
  if (format === "parquet" || format === "table") return cast({ format: "parquet", files, columns: fields }, fields);

  const texts = handles.map((handle) => new TextFile(handle));
  const reader = await { csv: csvReader, json: jsonReader, lines: linesReader }[format](texts, scan);
  const fallBack = (): Promise<Reading> => spooled(reader.spool(), fields, scratch);
  const direct = files.reduce((sum, { size }) => sum + size, 0) > SMALL ? await reader.direct() : undefined;
  const isGzipped = texts[0]?.isGzipped === true;
  if (!direct || !texts.every((file) => file.isPlainUtf8 && file.isGzipped === isGzipped)) return fallBack();
  return { feed: { ...direct.feed, files, isGzipped }, select: direct.select, fallBack };
}
