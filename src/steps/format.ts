/** The stored bytes of a value, as a format reads them back. */
export interface Encoded {
  text(): Promise<string>;
  bytes(): Promise<Uint8Array>;
  /** The lines, one at a time, without their line ends. */
  lines(): AsyncIterable<string>;
  stream(): AsyncIterable<Uint8Array>;
}

/** What a format writes: text or bytes, whole or in pieces. */
export type Encoding = string | Uint8Array | Iterable<string | Uint8Array> | AsyncIterable<string | Uint8Array>;

/**
 * How a step's value is stored. Its code is part of the step's key.
 *
 * @example
 * const url: Format<URL> = {
 *   suffix: ".txt",
 *   encode: (value) => value.href,
 *   decode: async (stored) => new URL(await stored.text()),
 * };
 */
export interface Format<T> {
  /** Ends the name of the stored file, such as `.csv`. */
  readonly suffix: string;
  encode(value: T): Encoding | Promise<Encoding>;
  decode(stored: Encoded): T | Promise<T>;
}

/** A format of rows. It serves a step that returns an array and one that returns an async iterable alike. */
export interface RowFormat<Row> {
  /** Ends the name of the stored file, such as `.csv`. */
  readonly suffix: string;
  encodeRows(rows: AsyncIterable<Row>): AsyncIterable<string | Uint8Array>;
  decodeRows(stored: Encoded): AsyncIterable<Row>;
}

export type AnyFormat = Format<unknown> | RowFormat<unknown>;

/** The formats that can store a `T`. It is `unknown` in the compiler's first look at a step, before `run` is typed. */
export type FormatFor<T> =
  | Format<T>
  | (unknown extends T ? RowFormat<unknown> : never)
  | ([T] extends [readonly (infer Row)[] | AsyncIterable<infer Row>] ? RowFormat<Row> : never);

export function isRowFormat(format: AnyFormat): format is RowFormat<unknown> {
  return "encodeRows" in format;
}

export function isFormat(value: unknown): value is AnyFormat {
  const format = value as Partial<Format<unknown> & RowFormat<unknown>> | null;
  const pair = format?.encodeRows ? [format.encodeRows, format.decodeRows] : [format?.encode, format?.decode];
  return typeof format?.suffix === "string" && pair.every((method) => typeof method === "function");
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === "object" && value !== null && Symbol.asyncIterator in value;
}
