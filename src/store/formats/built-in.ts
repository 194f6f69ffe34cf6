import { pipeline } from "node:stream";
import { createGunzip, createGzip } from "node:zlib";
import { STANDS_FOR } from "../../keys/identity.ts";
import { type Encoded, type Encoding, type Format, isFormat, isRowFormat, type RowFormat } from "../../steps/format.ts";
import { kindOf, UserError } from "../../text/errors.ts";
import { type ColumnType, type DelimitedOptions, delimitedFormat, type RowOf } from "./delimited.ts";
import { encoded, inBlocks } from "./encoded.ts";
import { stringify } from "./tagged.ts";

/** A built-in format is in keys by its name and arguments, so that no release of Headrace changes them. */
function named<F extends object>(format: F, ...identity: unknown[]): F {
  return Object.freeze({ ...format, [STANDS_FOR]: () => identity });
}

function checkedText(value: unknown, format: string): string {
  if (typeof value === "string") return value;
  throw new UserError(`cannot store ${kindOf(value)} with formats.${format}, which takes strings`);
}

const text: Format<string> = named(
  { suffix: ".txt", encode: (value: string) => checkedText(value, "text"), decode: (stored: Encoded) => stored.text() },
  "text",
);

const lines: RowFormat<string> = named<RowFormat<string>>(
  {
    suffix: ".txt",
    async *encodeRows(rows) {
      for await (const row of rows) {
        if (!/\n|\r$/.test(checkedText(row, "lines"))) yield `${row}\n`;
        else throw new UserError("cannot store a line that holds a line end", { hint: "Use formats.jsonLines." });
      }
    },
    decodeRows: (stored) => stored.lines(),
  },
  "lines",
);

/** A format for any type. `never` is what lets one object serve as a `Format<T>` for every `T`. */
interface AnyValueFormat {
  readonly suffix: string;
  encode(value: unknown): Encoding;
  decode(stored: Encoded): Promise<never>;
}

interface AnyRowFormat {
  readonly suffix: string;
  encodeRows(rows: AsyncIterable<unknown>): AsyncIterable<string>;
  decodeRows(stored: Encoded): AsyncIterable<never>;
}

const json: AnyValueFormat = named<AnyValueFormat>(
  {
    suffix: ".json",
    encode: (value) => `${stringify(value, "strict", undefined, 2)}\n`,
    decode: async (stored) => JSON.parse(await stored.text()) as never,
  },
  "json",
);

const jsonLines: AnyRowFormat = named<AnyRowFormat>(
  {
    suffix: ".jsonl",
    async *encodeRows(rows) {
      for await (const row of rows) yield `${stringify(row, "strict")}\n`;
    },
    async *decodeRows(stored) {
      for await (const line of stored.lines()) yield JSON.parse(line) as never;
    },
  },
  "jsonLines",
);

function delimited<const Columns extends Record<string, ColumnType>>(
  columns: Columns,
  { delimiter = ",", header = true }: DelimitedOptions = {},
): RowFormat<RowOf<Columns>> {
  const format = delimitedFormat(columns, delimiter, header) as RowFormat<RowOf<Columns>>;
  return named(format, "delimited", Object.entries(columns), delimiter, header);
}

function gzip<F extends Format<unknown> | RowFormat<unknown>>(inner: F): F {
  if (!isFormat(inner)) throw new UserError(`formats.gzip needs a format, but was given ${kindOf(inner)}`);
  // A failure at either end destroys the stream that is returned, so its reader is the one who hears of it.
  const pack = (encoding: Encoding): AsyncIterable<Uint8Array> => pipeline(inBlocks(encoding), createGzip(), () => {});
  const unpack = (stored: Encoded): Encoded => encoded(() => pipeline(stored.stream(), createGunzip(), () => {}));
  const format: Format<unknown> | RowFormat<unknown> = inner;
  const suffix = `${format.suffix}.gz`;
  const outer: Format<unknown> | RowFormat<unknown> = isRowFormat(format)
    ? {
        suffix,
        encodeRows: (rows) => pack(format.encodeRows(rows)),
        decodeRows: (stored) => format.decodeRows(unpack(stored)),
      }
    : {
        suffix,
        encode: async (value) => pack(await format.encode(value)),
        decode: (stored) => format.decode(unpack(stored)),
      };
  return named(outer, "gzip", inner) as F;
}

/** The ways to store a value, besides the default and your own. */
export const formats = Object.freeze({
  /** A string, as UTF-8. */
  text,
  /** An array or a stream of strings, one a line. */
  lines,
  /** Plain JSON. What JSON cannot hold is refused. */
  json,
  /** An array or a stream of JSON values, one a line. */
  jsonLines,
  /**
   * An array or a stream of records, as CSV or TSV.
   *
   * @example
   * formats.delimited({ gene: "string", count: "number", note: "string?" }, { delimiter: "\t" })
   */
  delimited,
  /** Any other format, compressed. */
  gzip,
});
