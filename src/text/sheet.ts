import { decodeSaved, SEP_LINE } from "./decode.ts";
import { UserError } from "./errors.ts";
import { headerIndex, headerWith, loosely, namesAt, type RawRow, SAMPLED_ROWS } from "./header.ts";
import type { Conventions } from "./spellings.ts";

/** The options of `sheet`. */
export interface SheetOptions extends Conventions {
  /** The name of the worksheet to read, in a workbook where several could be meant. */
  readonly worksheet?: string;
}

export interface SheetRow {
  /** Where the row ends in the file, counted from 1. */
  readonly line: number;
  readonly cells: Record<string, string>;
  /** The columns where a workbook holds a number, whose point is a decimal point whatever the other cells suggest. */
  readonly exact?: readonly string[] | undefined;
}

export interface Sheet {
  readonly rows: readonly SheetRow[];
  /** What messages call it. */
  readonly title: string;
  /** A workbook has none. */
  readonly delimiter?: string;
}

/** The columns that a schema reads. */
export interface Wanted {
  readonly names: readonly string[];
  readonly required: readonly string[];
}

/** In bytes of a file, and also in cells, since short rows under a wide header are filled up. */
export const LARGEST_SHEET = 64 << 20;

const DELIMITERS = ["\t", ",", ";", "|"];
const SAMPLED_TEXT = 2000;
/** A header with no delimiter in it, above numbers with decimal commas. */
const ONE_COLUMN = /^[^\n\t;,|]+(\n+-?\d+(,\d+)?)+[\n,-]*$/;
/** A text that was copied out of Markdown with its fence. */
const FENCED = /^```\w*(\n.*\n)```\n*$/s;

/** How a delimited file is laid out. */
export interface Layout {
  readonly delimiter: string;
  /** Absent if the file has no row at all. */
  readonly header: RawRow | undefined;
  /** The length of a `sep=` line at its start. */
  readonly skipped: number;
}

/** How `csv-parse` is to read what people save. */
export const DIALECT = {
  record_delimiter: "\n",
  relax_column_count: true,
  relax_quotes: true,
  trim: true,
  skip_records_with_empty_values: true,
} as const;

/**
 * Finds the delimiter and the header from the start of a text, past a `sep=` line, a title and `#` comments. A row that
 * has all the `wanted` names is the header, unless it stands amid data.
 */
export async function layoutOf(
  start: string,
  name: string,
  given?: string,
  wanted: readonly string[] = [],
): Promise<Layout> {
  if (start.includes("\0")) {
    throw new UserError("this is not a text file", {
      place: name,
      hint: start.startsWith("PK") ? "Save it as CSV, or read a workbook with sheet()." : "Save it as CSV or TSV.",
    });
  }
  const [hint = "", declared] = SEP_LINE.exec(start) ?? [];
  const text = start.slice(hint.length);
  const delimiter = given ?? declared ?? (await detectDelimiter(text, name));
  const rows = await split(text, delimiter, name, SAMPLED_ROWS);
  const usual = headerIndex(rows);
  const others = (given ?? declared) ? [delimiter] : [",", ...DELIMITERS];
  for (const other of headerWith(rows, wanted) === usual ? [] : others) {
    const recut = await split(text, other, name, SAMPLED_ROWS);
    const header = recut[headerWith(recut, wanted)];
    if (header) return { delimiter: other, header, skipped: hint.length };
  }
  return { delimiter, header: rows[usual], skipped: hint.length };
}

/**
 * Reads delimited text as people and spreadsheets save it: any usual encoding, line end and delimiter, a `sep=`
 * line, a title or `#` comments above the header, empty rows and padded cells. Every value stays text.
 */
export async function parseSheet(bytes: Uint8Array, name: string, wanted: Wanted): Promise<Sheet> {
  const text = decodeSaved(bytes, name).replace(/\r\n?/g, "\n").replace(FENCED, "$1");
  const { delimiter, skipped } = await layoutOf(text, name, undefined, wanted.required);
  return { rows: recordsOf(await split(text.slice(skipped), delimiter, name), name, wanted), title: name, delimiter };
}

/** The rows below the header, by its names. One that differs from a wanted name only in case or spacing gives way to it. */
export function recordsOf(rows: readonly RawRow[], name: string, wanted: Wanted): SheetRow[] {
  const found = headerWith(rows, wanted.required);
  const start = found < 0 ? headerIndex(rows) : found;
  const header = rows[start];
  if (!header) throw new UserError("the sheet is empty", { place: name, hint: "Give it a header row." });
  if (header.cells.length * (rows.length - start) > LARGEST_SHEET) {
    throw new UserError(`the sheet has more than the limit of ${LARGEST_SHEET} cells`, {
      place: name,
      hint: "Remove the columns that are not needed, or read it as a table.",
    });
  }
  const lacking = wanted.names.filter((column) => !header.cells.includes(column));
  const respelt = new Map(lacking.map((column) => [loosely(column), column]));
  const columns = namesAt(rows, start).map((cell) =>
    wanted.names.includes(cell) ? cell : (respelt.get(loosely(cell)) ?? cell),
  );
  const seen = new Set<string>();
  for (const column of columns) {
    if (seen.has(column))
      throw new UserError(`two columns are named "${column}"`, {
        place: `${name}:${header.line}`,
        hint: "Rename one.",
      });
    if (column !== "") seen.add(column);
  }
  const body = rows.slice(start + 1);
  // R and pandas write the names of the rows first, under an empty header. A schema gets them only if it asks.
  const hasRowNames = columns[0] === "" && columns.length > 1 && body.some(({ cells }) => cells[0]);
  const isKept = hasRowNames && (wanted.names.length === 0 || wanted.names.includes(""));
  return body.map((row) => {
    const record = toRecord(hasRowNames ? { ...row, cells: row.cells.with(0, "") } : row, columns, name);
    return isKept ? { ...record, cells: { "": row.cells[0] ?? "", ...record.cells } } : record;
  });
}

/** For an error of `csv-parse` in the row that starts at `place`. */
export function quoteFault(code: string, place: string): UserError {
  const isOpen = code === "CSV_QUOTE_NOT_CLOSED" || code === "CSV_MAX_RECORD_SIZE";
  return new UserError(isOpen ? "a quoted cell is never closed" : "text follows a closing quote", {
    place,
    hint: 'Put quotes around the whole cell, and write a quote inside it as "".',
  });
}

function isSpaced(line = ""): boolean {
  return line.includes(", ") && !/,[^ ,]/.test(line);
}

async function split(text: string, delimiter: string, name: string, most?: number): Promise<RawRow[]> {
  const { parse, CsvError } = await import("csv-parse/sync");
  const rows: RawRow[] = [];
  const first = delimiter === "," ? text.split("\n", SAMPLED_ROWS) : [];
  try {
    parse(text, {
      delimiter,
      ...DIALECT,
      ...(most === undefined ? {} : { to_line: most }),
      on_record: (cells, { lines }) => {
        rows.push({ line: lines, cells: cells.map((cell) => cell.trim()), isSpaced: isSpaced(first[lines - 1]) });
        return null;
      },
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    if (most !== undefined) return rows;
    throw quoteFault(error.code, `${name}:${(rows.at(-1)?.line ?? 0) + 1}`);
  }
  return rows;
}

/** The delimiter that cuts the most rows into as many cells as their header has. */
async function detectDelimiter(text: string, name: string): Promise<string> {
  const start = text.slice(0, SAMPLED_TEXT);
  if (ONE_COLUMN.test(start)) return ";";
  // Commas that all stand between digits may be decimal ones, and then lose a tie.
  const mayBeDecimal = !/\D,|,\D/.test(start.replace(/^.*\n(?=.)/, ""));
  let best = { delimiter: /\.(tsv|tab)$/i.test(name) ? "\t" : ",", fitting: 0, width: 1 };
  for (const delimiter of DELIMITERS.filter((candidate) => text.includes(candidate))) {
    const rows = await split(text, delimiter, name, SAMPLED_ROWS);
    const body = rows.slice(headerIndex(rows));
    const width = body[0]?.cells.length ?? 0;
    const fitting = width > 1 ? body.filter((row) => row.cells.length === width).length : 0;
    const winsTie = width > best.width || (delimiter === ";" && best.delimiter === "," && mayBeDecimal);
    if (fitting > best.fitting || (fitting > 0 && fitting === best.fitting && winsTie)) {
      best = { delimiter, fitting, width };
    }
  }
  return best.delimiter;
}

function toRecord({ line, cells, exact }: RawRow, header: readonly string[], name: string): SheetRow {
  const stray = cells.findIndex((cell, i) => cell !== "" && !header[i]);
  if (stray >= 0) {
    throw new UserError(`column ${stray + 1} has a value but no name in the header`, {
      place: `${name}:${line}`,
      hint: "Name the column, or put quotes around a value or a title that holds the delimiter.",
    });
  }
  const entries = header.map((column, i): [string, string] => [column, cells[i] ?? ""]);
  return {
    line,
    cells: Object.fromEntries(entries.filter(([column]) => column !== "")),
    exact: exact?.map((i) => header[i] ?? ""),
  };
}
