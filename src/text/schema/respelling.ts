import type { Sheet, SheetRow } from "../sheet.ts";
import { type Conventions, Dates, Numbers } from "../spellings.ts";

/** What the schema makes of a column. */
export type Kind = "number" | "date";

/** A way to write a cell that a schema is likelier to take. */
export interface Spelling {
  readonly kind: Kind;
  readonly text: string;
}

const ISO = /^(\d{4}-\d\d-\d\d)(T[\d:.]+)?/;

/** `Date` would take 31 February for a day in March. */
function isOnCalendar(iso: string): boolean {
  const day = ISO.exec(iso)?.[1];
  return day !== undefined && new Date(day).toJSON()?.startsWith(day) === true;
}

/** Schemas differ in whether they want a zone, and a spreadsheet writes midnight after a plain day. */
function formsOf(iso: string): string[] {
  if (!isOnCalendar(iso)) return [];
  const [all, day = "", time] = ISO.exec(iso) ?? [];
  if (time === undefined || all !== iso) return [iso];
  return [iso, `${iso}Z`, ...(/^T[0:.]+$/.test(time) ? [day] : [])];
}

function spellings(kind: Kind, texts: readonly string[], own: string): Spelling[] {
  return [...new Set(texts)].filter((text) => text !== own).map((text) => ({ kind, text }));
}

/** No number or date is written at this length, and the patterns are slow on long text. */
const LONGEST = 100;
const couldBeRespelt = (text: string): boolean => text.length <= LONGEST && /\d/.test(text);

/** All that a cell could mean, taken alone. */
export function guessesAt({ cells, exact }: SheetRow, column: string): Spelling[] {
  const text = Object.hasOwn(cells, column) ? (cells[column] ?? "") : "";
  if (!couldBeRespelt(text) || exact?.includes(column)) return [];
  const numbers = ([".", ","] as const).map((mark) => new Numbers(mark).read(text, false));
  const dates = (["dmy", "mdy"] as const).flatMap((order) => formsOf(new Dates(order).read(text)));
  return [...spellings("number", numbers, text), ...spellings("date", dates, text)];
}

/** What the cells of a sheet mean, given which columns hold numbers and which dates. */
export class Respelling {
  readonly #readers = new Map<string, Numbers | Dates>();

  constructor({ rows, delimiter }: Sheet, kinds: ReadonlyMap<string, Kind>, { decimalMark, dateOrder }: Conventions) {
    for (const [column, kind] of kinds) {
      const reader = kind === "number" ? new Numbers(decimalMark, delimiter) : new Dates(dateOrder);
      for (const { cells, exact } of rows) {
        const text = cells[column] ?? "";
        if (couldBeRespelt(text) && !exact?.includes(column)) reader.observe(text);
      }
      this.#readers.set(column, reader);
    }
    Numbers.agree([...this.#readers.values()].filter((reader) => reader instanceof Numbers));
  }

  /** The best comes first. Throws `Ambiguous` if the column does not settle it. */
  at({ cells, exact }: SheetRow, column: string): Spelling[] {
    const [reader, text = ""] = [this.#readers.get(column), cells[column]];
    if (!reader || !couldBeRespelt(text) || exact?.includes(column)) return [];
    return reader instanceof Numbers
      ? spellings("number", [reader.read(text, false)], text)
      : formsOf(reader.read(text)).map((form) => ({ kind: "date", text: form }));
  }
}
