import type { Bytes } from "../store/bytes.ts";
import { UserError } from "../text/errors.ts";
import type { Fields } from "./plan/types.ts";
import type { Dialect } from "./sql/dialect.ts";

/** Some files of one layout, for an engine to read. */
export interface Feed {
  readonly format: "parquet" | "csv" | "json" | "lines";
  readonly files: readonly Bytes[];
  /** In a format of text, each is a string or a list of them. */
  readonly columns: Fields;
  readonly isGzipped?: boolean;
  readonly delimiter?: string;
  readonly hasHeader?: boolean;
}

/** A table as Parquet files. There is at least one. */
export interface Written {
  readonly parts: readonly Bytes[];
  readonly rowCount: number;
}

/** One attempt's use of DuckDB or Spark. When the attempt's signal fires, what is running is cancelled. */
export interface Engine {
  readonly dialect: Dialect;
  /** Gives what stands for a feed after `FROM`. */
  open(feed: Feed): Promise<string>;
  /** `fields` are those of the query's columns. */
  /** An engine that knows the number of rows before they fill the heap tells `onCount`, which may throw. */
  rows(sql: string, fields: Fields, onCount?: (rowCount: number) => void): Promise<Record<string, unknown>[]>;
  /** `name` is that of a step whose result is to be stored. */
  write(sql: string, fields: Fields, name: string | undefined): Promise<Written>;
  close(): Promise<void>;
}

const FAULTS: readonly (readonly [pattern: RegExp, cause: string, hint: string])[] = [
  [
    /division by zero|(DIVIDE|REMAINDER)_BY_ZERO/i,
    "division by zero",
    "Guard the divisor with when(), or filter the row out.",
  ],
  [/index out of range|INVALID_ARRAY_INDEX/, "an index is out of range", "Check size() first, with when()."],
  [
    /cannot cast '|CAST_INVALID_INPUT|(date|timestamp) field value out of range/,
    "a value cannot be cast",
    "To get null for it, use tryCast().",
  ],
  [
    /overflow|out of range|OUT_OF_RANGE|Conversion Error/i,
    "a number does not fit its type",
    "Cast to a wider type first.",
  ],
];

/** A query that an engine took up and could not finish. What both engines can meet is put in the same words. */
export class QueryError extends UserError {
  constructor(engine: string, said: string, cause: unknown) {
    const detail = (
      said.split(/\n\n|\n(?:LINE \d|== SQL)| SQLSTATE:| Use [`'"]?try_| If necessary set/)[0] ?? ""
    ).slice(0, 600);
    const [, problem, hint] = FAULTS.find(([pattern]) => pattern.test(detail)) ?? [];
    super(problem ? `${problem}\n${engine} said: ${detail}` : `${engine} failed: ${detail}`, { hint, cause });
  }
}
