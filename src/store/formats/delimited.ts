import { pipeline } from "node:stream";
import type { RowFormat } from "../../steps/format.ts";
import { kindOf, UserError } from "../../text/errors.ts";

interface CellTypes {
  string: string;
  number: number;
  boolean: boolean;
  bigint: bigint;
  date: Date;
}

/** The type of a column. With a `?` it may hold `null`, which is written as an empty cell. */
export type ColumnType = keyof CellTypes | `${keyof CellTypes}?`;

type Cell<Type> = Type extends keyof CellTypes
  ? CellTypes[Type]
  : Type extends `${infer Base extends keyof CellTypes}?`
    ? CellTypes[Base] | null
    : never;

export type RowOf<Columns> = { -readonly [Name in keyof Columns]: Cell<Columns[Name]> };

export interface DelimitedOptions {
  /** `","` by default. */
  readonly delimiter?: string;
  /** Whether the first line names the columns. It does by default. */
  readonly header?: boolean;
}

const READERS: { readonly [Type in keyof CellTypes]: (text: string) => CellTypes[Type] } = {
  string: (text) => text,
  number: Number,
  boolean: (text) => text === "true",
  bigint: BigInt,
  date: (text) => new Date(text),
};

interface Column {
  readonly name: string;
  readonly type: keyof CellTypes;
  readonly nullable: boolean;
}

function readColumns(columns: Readonly<Record<string, string>>): Column[] {
  const list = Object.entries(columns ?? {}).map(([name, given]): Column => {
    const type = String(given).replace(/\?$/, "");
    if (Object.hasOwn(READERS, type)) return { name, type: type as keyof CellTypes, nullable: type !== given };
    throw new UserError(`the column ${name} has the unknown type "${given}"`, {
      hint: `Choose from ${Object.keys(READERS).join(", ")}, with a "?" after it to allow null.`,
    });
  });
  if (list.length > 0) return list;
  throw new UserError("a delimited format needs columns", { hint: 'Write formats.delimited({ name: "string" }).' });
}

/** Rows as delimited text, quoted as RFC 4180 says. */
export function delimitedFormat(
  columnTypes: Readonly<Record<string, string>>,
  delimiter: string,
  header: boolean,
): RowFormat<Record<string, unknown>> {
  const columns = readColumns(columnTypes);
  if (!/^[^"\r\n]$/.test(delimiter)) throw new UserError("a delimiter must be one character, and no quote or line end");
  // An empty string is quoted, to tell it from null.
  const quote = (text: string): string =>
    text === "" || /["\r\n]/.test(text) || text.includes(delimiter) ? `"${text.replaceAll('"', '""')}"` : text;

  const write = ({ name, type, nullable }: Column, value: unknown, row: number): string => {
    if (nullable && (value === null || value === undefined)) return "";
    if (type === "date" && value instanceof Date) return quote(value.toISOString());
    if (typeof value === type) return quote(String(value));
    throw new UserError(`cannot store row ${row}: its column ${name} must be a ${type}, but is ${kindOf(value)}`, {
      hint: value === null || value === undefined ? `To allow an empty cell, give it the type "${type}?".` : undefined,
    });
  };

  return {
    suffix: delimiter === "\t" ? ".tsv" : ".csv",
    async *encodeRows(rows) {
      if (header) yield `${columns.map(({ name }) => quote(name)).join(delimiter)}\n`;
      let count = 0;
      for await (const row of rows) {
        count++;
        yield `${columns.map((column) => write(column, row?.[column.name], count)).join(delimiter)}\n`;
      }
    },
    async *decodeRows(stored) {
      const { parse } = await import("csv-parse");
      // `cast` is slow, and only a column that may hold both null and "" needs to know what was quoted.
      const needsQuoting = columns.some(({ type, nullable }) => nullable && type === "string");
      const parser = parse({
        delimiter,
        record_delimiter: "\n",
        from: header ? 2 : 1,
        ...(needsQuoting ? { cast: (text, { quoting }) => (text === "" && !quoting ? null : text) } : {}),
      });
      for await (const cells of pipeline(stored.stream(), parser, () => {}) as AsyncIterable<(string | null)[]>) {
        yield Object.fromEntries(
          columns.map(({ name, type }, i) => {
            const text = cells[i] ?? null;
            return [name, text === null || (text === "" && type !== "string") ? null : READERS[type](text)];
          }),
        );
      }
    },
  };
}
