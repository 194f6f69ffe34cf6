/* Finds the header among the first rows of a sheet, whatever they were read from. */

export interface RawRow {
  readonly line: number;
  readonly cells: string[];
  /** The positions at which a workbook holds a number. */
  readonly exact?: readonly number[];
  /** Set if its line has a space after each comma, as a sentence does. */
  readonly isSpaced?: boolean;
}

export const SAMPLED_ROWS = 50;
const NUMBER = /^[+-]?\.?\d[\d.,]*(e[+-]?\d+)?$/i;
const NO_VALUE = /^(|n\/?a|nan|null|none|\W+)$/i;

/** A header without its case and spacing, or a `#` before it. */
export function loosely(name: string): string {
  return name.toLowerCase().replace(/^#(?=.)|[\s_-]+/g, "");
}

function filled({ cells }: RawRow): number {
  return cells.filter((cell) => cell !== "").length;
}

/** Whether a row has a word above a column of numbers. */
function headsNumbers(row: RawRow | undefined, below: readonly RawRow[]): boolean {
  const heads = (cell: string, i: number): boolean =>
    !/\d/.test(cell) && !NO_VALUE.test(cell) && below.every(({ cells }) => NUMBER.test(cells[i] ?? ""));
  return below.length > 0 && row?.cells.some(heads) === true;
}

/**
 * Whether a row that looks like the header is a title, and the next one the header. A row as wide as a table of several
 * columns never is, since a first row of data may well have words above numbers.
 */
function isTitle(row: RawRow, next: RawRow, below: readonly RawRow[]): boolean {
  const isSetOff = next.line > row.line + 1;
  const hasWords = row.cells.some((cell) => cell.includes(" "));
  const isProse = hasWords && row.isSpaced && !next.isSpaced && !next.cells.some((cell) => /^$|^[\d.]+$/.test(cell));
  const standsApart =
    next.cells.length === 1 ? isSetOff && hasWords : row.cells.length < next.cells.length && (isSetOff || isProse);
  return standsApart === true && headsNumbers(next, below);
}

/** The position of the header, as far as the rows alone tell. */
export function headerIndex(rows: readonly RawRow[]): number {
  const sample = rows.slice(0, SAMPLED_ROWS);
  const at = firstRow(sample);
  const [above, row, next] = [sample[at - 1], sample[at], sample[at + 1]];
  // NumPy writes its header as a comment, and `# of reads` looks like one.
  const isCommented =
    /^# [^,]+(,[^\s,]+)+$/.test(above?.cells.join() ?? "") && above?.cells.length === row?.cells.length;
  if (isCommented && row?.cells.some((cell) => NUMBER.test(cell))) return at - 1;
  return row && next && isTitle(row, next, sample.slice(at + 2)) ? at + 1 : at;
}

/** Skips comments, and titles that fill one cell where most rows fill several. */
function firstRow(sample: readonly RawRow[]): number {
  // One column beside the names of the rows has a header like a title, but then numbers follow.
  const isWide = (row: RawRow, next?: RawRow): boolean =>
    filled(row) > 1 ||
    (row.cells.length === 2 && row.cells[0] === "" && next?.cells.some((cell) => NUMBER.test(cell)) === true);
  const first = sample.findIndex((row, i) => isWide(row, sample[i + 1]) && !row.cells[0]?.startsWith("# "));
  const below = sample.slice(first);
  const isTable = first >= 0 && below.filter((row) => row.cells.length > 1).length * 2 > below.length;
  if (isTable && (first === 0 || below.length > 1)) return first;
  return Math.max(
    0,
    sample.findIndex((row) => !row.cells[0]?.startsWith("# ")),
  );
}

function hasAll(row: RawRow | undefined, names: readonly string[]): boolean {
  return names.every((name) => row?.cells.some((cell) => loosely(cell) === loosely(name)));
}

/** The position of the header that has all these names, or -1. */
export function headerWith(rows: readonly RawRow[], names: readonly string[]): number {
  const usual = headerIndex(rows);
  if (hasAll(rows[usual], names)) return usual;
  // Right below a row that is as full, it is more likely data that happens to hold a name.
  const standsOut = (row: RawRow, above: RawRow | undefined): boolean =>
    !above ||
    above.line < row.line - 1 ||
    filled(above) < filled(row) ||
    filled(row) === names.length ||
    (names.length > 1 && !row.cells.some((cell) => NUMBER.test(cell)));
  return rows.slice(0, SAMPLED_ROWS).findIndex((row, i) => hasAll(row, names) && standsOut(row, rows[i - 1]));
}

/** The names in the header at `at`. One that is a comment loses its mark. */
export function namesAt(rows: readonly RawRow[], at: number): string[] {
  const isComment = at < firstRow(rows.slice(0, SAMPLED_ROWS));
  return rows[at]?.cells.map((cell, i) => (i === 0 && isComment ? cell.replace(/^# (?=\S+$)/, "") : cell)) ?? [];
}
