import type { Aggregate, Call, OwnOperation } from "../plan/expression.ts";
import type { DataType, Scalar } from "../plan/types.ts";

/** Writes one operation, given the SQL of its arguments. */
export type Template = (args: readonly [string, string, string], call: Call) => string;

/** All that differs between the SQL of the two engines. Each keeps to Spark's behaviour in ANSI mode. */
export interface Dialect {
  readonly name: "duckdb" | "spark";
  identifier(name: string): string;
  /** Any text, in a form that has no quote, backslash or comment in it for the text to break out by. */
  text(value: string): string;
  type(type: DataType): string;
  list(items: readonly string[]): string;
  /** Maps the items of a list. */
  transform(list: string, each: (item: string) => string): string;
  /** One row for each item of a list. */
  explode(list: string): string;
  /** Fails the query. `message` is SQL. */
  raise(message: string): string;
  search(text: string, pattern: string): string;
  /** Text has been checked against the grammar of its type by the time that it is cast. */
  cast(value: string, from: Scalar, to: Scalar, verb: "CAST" | "TRY_CAST"): string;
  readonly operations: Readonly<Record<OwnOperation, Template>>;
  /** `over` is empty, or the clause of a window. */
  aggregate(operation: Extract<Aggregate, "avg" | "median" | "list">, value: string, over: string, call: Call): string;
  readonly joins: Readonly<Record<"semi" | "anti", string>>;
  /** How a column stands in a Parquet file. */
  stored(value: string, type: DataType): string;
}

export function hexOf(text: string): string {
  return Buffer.from(text).toString("hex");
}

/** The sole option of a call. */
export function optionOf({ options }: Call): string {
  return String(options?.[0]);
}
