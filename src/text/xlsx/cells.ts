import { UserError } from "../errors.ts";
import type { RawRow } from "../header.ts";
import { LARGEST_SHEET } from "../sheet.ts";
import { formatSize } from "../units.ts";
import type { Archive, Attributes } from "./archive.ts";
import { plainText, type Style } from "./numbers.ts";

/** What the cells of all worksheets refer to. */
export interface Shared {
  readonly strings: readonly string[];
  /** It asks to be computed when it is opened. XlsxWriter then has 0 for every result. */
  readonly isUncomputed: boolean;
  styleAt(index: number): Style;
}

/** Excel's own bounds. */
const MOST = { columns: 16_384, rows: 1_048_576, characters: 32_767 };
/** `_x000D_` is seven characters for one. */
const LONGEST_ESCAPED = 7 * MOST.characters;

function tooLarge(place: string): UserError {
  return new UserError(`as text, the sheet is larger than the limit of ${formatSize(LARGEST_SHEET)}`, {
    place,
    hint: "Remove what is not needed, or save it as CSV and read that as a table.",
  });
}

function extended(text: string, more: string): string {
  if (text.length + more.length <= LONGEST_ESCAPED) return text + more;
  throw new Error(`a cell has more than the limit of ${MOST.characters} characters`);
}

/** Text may come in several runs, and with a guide to its pronunciation, which is no part of it. */
const isText = (path: readonly string[]): boolean => path.at(-1) === "t" && path.at(-2) !== "rPh";

function unescaped(text: string): string {
  return text
    .replace(/_x([\da-f]{4})_/gi, (_, code: string) => String.fromCharCode(Number.parseInt(code, 16)))
    .replace(/\r\n?/g, "\n")
    .trim();
}

export async function readStrings(archive: Archive, part: string | undefined, name: string): Promise<string[]> {
  const strings: string[] = [];
  let [text, size] = ["", 0];
  if (part === undefined) return strings;
  await archive.visit(part, {
    open(element) {
      if (element === "si") text = "";
    },
    text(more, path) {
      if (isText(path)) text = extended(text, more);
    },
    close(element) {
      if (element !== "si") return;
      size += text.length + 1;
      if (size > LARGEST_SHEET) throw tooLarge(name);
      strings.push(unescaped(text));
    },
  });
  return strings;
}

/** From 0, for an address such as `AB12`. */
function columnOf(address: string): number {
  const letters = /^[A-Z]+/.exec(address.toUpperCase())?.[0] ?? "A";
  return [...letters].reduce((number, letter) => number * 26 + letter.charCodeAt(0) - 64, 0) - 1;
}

function textOf(
  { t: type, s: style = "0" }: Attributes,
  value: string,
  shared: Shared,
): [text: string, isExact?: true] {
  if (value === "") return [""];
  if (type === "b") return [/^(1|true)$/.test(value) ? "TRUE" : "FALSE"];
  if (type === "d") return [value.replace(/T00:00:00(\.0+)?Z?$/, "")];
  if (type === "s") {
    const text = shared.strings[Number(value)];
    if (text === undefined) throw new Error("a cell refers to text that is not in it");
    return [text];
  }
  const number = type === undefined || type === "n" ? Number(value) : Number.NaN;
  if (!Number.isFinite(number)) return [unescaped(value)];
  const styled = shared.styleAt(Number(style))(number);
  return styled === undefined ? [plainText(number), true] : [styled];
}

export interface Grid {
  /** Those that hold something, all of one width, as a spreadsheet would save them in a CSV file. */
  readonly rows: readonly RawRow[];
  /** For the first formula that has no result. It matters only if this is the worksheet that is meant. */
  readonly uncomputed: UserError | undefined;
}

export async function readGrid(archive: Archive, part: string, shared: Shared, title: string): Promise<Grid> {
  const rows: RawRow[] = [];
  let row = { line: 0, cells: [] as string[], exact: [] as number[] };
  let cell = { attributes: {} as Attributes, column: -1, value: "", isFormula: false, hasValue: false };
  let [size, width] = [0, 0];
  let uncomputed: UserError | undefined;
  await archive.visit(part, {
    open(element, attributes, parent) {
      if (element === "row") {
        row = { line: Number(attributes.r) || row.line + 1, cells: [], exact: [] };
        cell.column = -1;
      } else if (element === "c") {
        const column = attributes.r ? columnOf(attributes.r) : cell.column + 1;
        cell = { attributes, column, value: "", isFormula: false, hasValue: false };
      } else if (parent === "c") {
        cell.isFormula ||= element === "f";
        // Only a formula that gives text can have an empty result.
        cell.hasValue ||= element === "v" && cell.attributes.t === "str";
      }
    },
    text(more, path) {
      if (path.at(-1) === "v" || (isText(path) && path.includes("is"))) cell.value = extended(cell.value, more);
    },
    close(element) {
      if (element === "row" && row.cells.length > 0) rows.push(row);
      if (element !== "c") return;
      if (cell.isFormula && ((!cell.hasValue && cell.value === "") || (shared.isUncomputed && cell.value === "0"))) {
        uncomputed ??= new UserError(`the formula in ${cell.attributes.r ?? "this row"} was saved without its result`, {
          place: `${title}:${row.line}`,
          hint: "Open the workbook in a spreadsheet program, and save it again.",
        });
      }
      const [text, isExact] = textOf(cell.attributes, cell.value, shared);
      if (text === "") return;
      if (cell.column >= MOST.columns || rows.length >= MOST.rows)
        throw new Error("a cell lies beyond a worksheet's edge");
      row.cells[cell.column] = text;
      if (isExact) row.exact.push(cell.column);
      size += text.length;
      width = Math.max(width, cell.column + 1);
      if (size + width * (rows.length + 1) > LARGEST_SHEET) throw tooLarge(title);
    },
  });
  // Gaps are filled last, so that a few cells far to the right are refused before they cost memory.
  const filled = (cells: readonly string[]): string[] => Array.from({ length: width }, (_, i) => cells[i] ?? "");
  return { rows: rows.map((each) => ({ ...each, cells: filled(each.cells) })), uncomputed };
}
