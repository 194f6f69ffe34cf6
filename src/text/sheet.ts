import { decodeSaved } from "./decode.ts";
import { UserError } from "./errors.ts";

export interface SheetRow {
  /** Where the row ends in the file, counted from 1. */
  readonly line: number;
  readonly cells: Record<string, string>;
}

export interface RawRow {
  readonly line: number;
  readonly cells: string[];
}

const DELIMITERS = ["\t", ",", ";", "|"];
const SAMPLED_ROWS = 50;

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

/** A header without its case and spacing. */
export function loosely(name: string): string {
  return name.toLowerCase().replace(/[\s_-]+/g, "");
}

/**
 * Finds the delimiter and the header from the start of a text, past a `sep=` line, a title and `#` comments. A row that
 * has all the `wanted` names is the header, whatever it looks like.
 */
export async function layoutOf(
  start: string,
  name: string,
  given?: string,
  wanted: readonly string[] = [],
): Promise<Layout> {
  if (start.includes("\0")) {
    throw new UserError("this is not a text file", { place: name, hint: "Save it as CSV or TSV." });
  }
  const [hint = "", declared] = /^"?sep=(.)"?(?=\n)/i.exec(start) ?? [];
  const text = start.slice(hint.length);
  const delimiter = given ?? declared ?? (await detectDelimiter(text, name));
  const rows = await split(text, delimiter, name, SAMPLED_ROWS);
  const hasWanted = (row: RawRow | undefined): boolean =>
    wanted.every((column) => row?.cells.some((cell) => loosely(cell) === loosely(column)));
  for (const other of hasWanted(rows[headerIndex(rows)])
    ? []
    : (given ?? declared)
      ? [delimiter]
      : [",", ...DELIMITERS]) {
    const header = (await split(text, other, name, SAMPLED_ROWS)).find(hasWanted);
    if (header) return { delimiter: other, header, skipped: hint.length };
  }
  return { delimiter, header: rows[headerIndex(rows)], skipped: hint.length };
}

/**
 * Reads delimited text as people and spreadsheets save it: any usual encoding, line end and delimiter, a `sep=`
 * line, a title or `#` comments above the header, empty rows and padded cells. Every value stays text.
 */
export async function parseSheet(bytes: Uint8Array, name: string): Promise<SheetRow[]> {
  const text = decodeSaved(bytes).replace(/\r\n?/g, "\n");
  const { delimiter, skipped } = await layoutOf(text, name);
  const rows = await split(text.slice(skipped), delimiter, name);
  const start = headerIndex(rows);
  const header = rows[start];
  if (!header) throw new UserError("the sheet is empty", { place: name, hint: "Give it a header row." });
  const names = header.cells.filter((cell) => cell !== "");
  const repeated = names.find((cell, i) => names.indexOf(cell) !== i);
  if (repeated !== undefined) {
    throw new UserError(`two columns are named "${repeated}"`, {
      place: `${name}:${header.line}`,
      hint: "Rename one.",
    });
  }
  return rows.slice(start + 1).map((row) => toRecord(row, header.cells, name));
}

/** For an error of `csv-parse` in the row that starts at `place`. */
export function quoteFault(code: string, place: string): UserError {
  const isOpen = code === "CSV_QUOTE_NOT_CLOSED" || code === "CSV_MAX_RECORD_SIZE";
  return new UserError(isOpen ? "a quoted cell is never closed" : "text follows a closing quote", {
    place,
    hint: 'Put quotes around the whole cell, and write a quote inside it as "".',
  });
}

async function split(text: string, delimiter: string, name: string, most?: number): Promise<RawRow[]> {
  const { parse, CsvError } = await import("csv-parse/sync");
  const rows: RawRow[] = [];
  try {
    parse(text, {
      delimiter,
      ...DIALECT,
      ...(most === undefined ? {} : { to_line: most }),
      on_record: (cells, { lines }) => {
        rows.push({ line: lines, cells: cells.map((cell) => cell.trim()) });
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
  let best = { delimiter: /\.(tsv|tab)$/i.test(name) ? "\t" : ",", fitting: 0, width: 1 };
  for (const delimiter of DELIMITERS.filter((candidate) => text.includes(candidate))) {
    const rows = await split(text, delimiter, name, SAMPLED_ROWS);
    const body = rows.slice(headerIndex(rows));
    const width = body[0]?.cells.length ?? 0;
    const fitting = width > 1 ? body.filter((row) => row.cells.length === width).length : 0;
    if (fitting > best.fitting || (fitting > 0 && fitting === best.fitting && width > best.width)) {
      best = { delimiter, fitting, width };
    }
  }
  return best.delimiter;
}

function filled({ cells }: RawRow): number {
  return cells.filter((cell) => cell !== "").length;
}

/** Skips what stands above the header: comments, and titles, which fill one cell where most rows fill several. */
function headerIndex(rows: readonly RawRow[]): number {
  const sample = rows.slice(0, SAMPLED_ROWS);
  const first = sample.findIndex((row) => filled(row) > 1 && !row.cells[0]?.startsWith("# "));
  const below = sample.slice(first);
  const isTable = first >= 0 && below.filter((row) => row.cells.length > 1).length * 2 > below.length;
  if (isTable && (first === 0 || below.length > 1)) return first;
  return Math.max(
    0,
    sample.findIndex((row) => !row.cells[0]?.startsWith("# ")),
  );
}

function toRecord({ line, cells }: RawRow, header: readonly string[], name: string): SheetRow {
  const stray = cells.findIndex((cell, i) => cell !== "" && !header[i]);
  if (stray >= 0) {
    throw new UserError(`column ${stray + 1} has a value but no name in the header`, {
      place: `${name}:${line}`,
      hint: "Name the column, or put quotes around a value that holds the delimiter.",
    });
  }
  const entries = header.map((column, i): [string, string] => [column, cells[i] ?? ""]);
  return { line, cells: Object.fromEntries(entries.filter(([column]) => column !== "")) };
}
