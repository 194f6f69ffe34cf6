import { LONGEST_LINE } from "../../text/decode.ts";
import { kindOf, UserError } from "../../text/errors.ts";
import { suggest } from "../../text/suggest.ts";
import { formatSize } from "../../text/units.ts";
import { type Canonical, Misfit } from "../plan/cells.ts";
import type { DataType, Fields } from "../plan/types.ts";

/*
 * Rows that pass through Node reach an engine as a spool: JSON Lines of checked values, with keys c0, c1 and so on.
 * A database source stores its spool, whose bytes depend on nothing but the rows.
 */

/** One line of a spool. `place` is asked for only if a value does not fit. */
export function spoolLine(
  fields: Fields,
  cellOf: (name: string, type: DataType, index: number) => Canonical,
  place: () => string,
): string {
  let line = "";
  for (const [i, [name, type]] of fields.entries()) {
    try {
      line += `${i === 0 ? "{" : ","}"c${i}":${JSON.stringify(cellOf(name, type, i))}`;
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      throw new UserError(`the column "${name}" ${error.message}`, {
        place: place(),
        hint: error.hint ?? "Mend the value, or change the column's type.",
      });
    }
  }
  if (line.length < LONGEST_LINE / 3 || Buffer.byteLength(line) < LONGEST_LINE - 2) return `${line}}\n`;
  throw new UserError(`the row is larger than the limit of ${formatSize(LONGEST_LINE)}`, { place: place() });
}

/** Spools objects, and notes which of the columns they have. */
export class Records {
  readonly #fields: Fields;
  readonly #convert: (value: unknown, type: DataType) => Canonical;
  readonly #unseen: Set<string>;
  readonly #keys = new Set<string>();
  #isEmpty = true;

  constructor(
    fields: Fields,
    convert: (value: unknown, type: DataType) => Canonical,
    optional: readonly string[] = [],
  ) {
    this.#fields = fields;
    this.#convert = convert;
    this.#unseen = new Set(fields.map(([name]) => name).filter((name) => !optional.includes(name)));
  }

  line(record: unknown, place: () => string): string {
    if (typeof record !== "object" || record === null || Array.isArray(record))
      throw new UserError(`a row must be an object, but this is ${kindOf(record)}`, { place: place() });
    this.#isEmpty = false;
    for (const key of this.#unseen.size > 0 ? Object.keys(record) : []) {
      if (!this.#unseen.delete(key) && this.#keys.size < 1000) this.#keys.add(key);
    }
    const cellOf = (name: string, type: DataType): Canonical =>
      Object.hasOwn(record, name) ? this.#convert(Reflect.get(record, name), type) : null;
    return spoolLine(this.#fields, cellOf, place);
  }

  get hasAllColumns(): boolean {
    return this.#unseen.size === 0;
  }

  /** A key may be missing from some rows. One that is missing from all is misspelt. */
  assertColumns(place: string, wayOut: string): void {
    const [missing] = this.#unseen;
    if (missing !== undefined && !this.#isEmpty)
      throw new UserError(`no row has the column "${missing}"`, {
        place,
        hint: `${suggest(missing, this.#keys)} ${wayOut}`,
      });
  }
}
