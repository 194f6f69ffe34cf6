import { Step, specOf } from "../../steps/step.ts";
import { kindOf } from "../../text/errors.ts";
import { type Canonical, canonical, Misfit } from "./cells.ts";
import { commonType } from "./promotion.ts";
import { refusal } from "./refusal.ts";
import { type DataType, decimal, isDecimal, isInteger, isNumeric, isTemporal, MOST_DIGITS } from "./types.ts";

const AGGREGATES = ["count", "countDistinct", "sum", "avg", "min", "max", "stddev", "median", "list"] as const;
export type Aggregate = (typeof AGGREGATES)[number];
export type Ranking = "rowNumber" | "rank" | "denseRank" | "lag" | "lead";

/** The operations whose SQL is the same on both engines. */
export type SharedOperation =
  | ("eq" | "ne" | "lt" | "le" | "gt" | "ge" | "isIn" | "isNull" | "and" | "or" | "not" | "case")
  | ("coalesce" | "greatest" | "least" | "negated" | "abs" | "exp" | "pow" | "md5")
  | ("concat" | "lower" | "length" | "substring" | "contains" | "replace" | "padStart" | "padEnd")
  | ("year" | "month" | "day" | "hour" | "minute" | "second" | "truncate");

/** Those that each dialect spells for itself. */
export type OwnOperation =
  | (
      | "plus"
      | "minus"
      | "times"
      | "dividedBy"
      | "quotient"
      | "mod"
      | "round"
      | "floor"
      | "ceil"
      | "sqrt"
      | "log"
      | "log10"
    )
  | ("upper" | "trim" | "startsWith" | "endsWith" | "matches" | "regexpReplace" | "regexpExtract" | "split")
  | ("dayOfWeek" | "addDays" | "addMonths" | "daysSince" | "format" | "epochSeconds")
  | ("at" | "size" | "includes" | "join");

export type Operation = SharedOperation | OwnOperation | Aggregate | Ranking | "cast" | "tryCast" | "now";

export interface SortKey {
  readonly expression: Expression;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

export interface Call {
  readonly op: Operation;
  readonly type: DataType;
  readonly args: readonly Expression[];
  /** What the operation needs as a constant: a pattern, a unit, a number of places. */
  readonly options?: readonly (string | number)[];
}

export interface Windowed {
  readonly op: "over";
  readonly type: DataType;
  readonly call: Call;
  readonly partitionBy: readonly Expression[];
  readonly orderBy: readonly SortKey[];
  /** From the current row. `null` is no bound. */
  readonly rows: readonly [from: number | null, to: number | null] | undefined;
}

/** How one value of a row is worked out. It is part of a key as it stands, so its names and shape are for ever. */
export type Expression =
  /** In a join's condition, `side` is 1 for a column of the other table. */
  | { readonly op: "column"; readonly type: DataType; readonly name: string; readonly side: number }
  | { readonly op: "literal"; readonly type: DataType; readonly value: Canonical }
  | { readonly op: "input"; readonly type: DataType; readonly step: Step<unknown> }
  | Call
  | Windowed;

/** DuckDB takes seconds to plan an expression of this depth, and far longer beyond it. */
const LARGEST = { depth: 400, size: 100_000 };
const extents = new WeakMap<Expression, typeof LARGEST>();

export function isAggregate(expression: Expression): boolean {
  return (AGGREGATES as readonly string[]).includes(expression.op);
}

export function partsOf(expression: Expression): readonly Expression[] {
  if (expression.op !== "over") return "args" in expression ? expression.args : [];
  return [...expression.call.args, ...expression.partitionBy, ...expression.orderBy.map((key) => key.expression)];
}

export function holds(expression: Expression, test: (part: Expression) => boolean): boolean {
  return test(expression) || partsOf(expression).some((part) => holds(part, test));
}

function tooLarge(): Error {
  return refusal(
    `this expression is too large: it can be ${LARGEST.depth} deep, and have ${LARGEST.size} parts`,
    "Give its parts names with withColumns, and build on those.",
  );
}

export function call(
  op: Operation,
  type: DataType,
  args: readonly Expression[],
  ...options: (string | number)[]
): Call {
  const made: Call = { op, type, args, ...(options.length > 0 && { options }) };
  const extent = { depth: 1, size: 1 };
  for (const { depth, size } of args.map((arg) => extents.get(arg) ?? { depth: 1, size: 1 })) {
    extent.depth = Math.max(extent.depth, depth + 1);
    extent.size += size;
  }
  if (extent.depth > LARGEST.depth || extent.size > LARGEST.size) throw tooLarge();
  extents.set(made, extent);
  return made;
}

export function converted(expression: Expression, type: DataType): Expression {
  return expression.type === type ? expression : call("cast", type, [expression]);
}

/** What a message calls an expression. */
export function mentionOf(expression: Expression): string {
  return expression.op === "column" ? `the column "${expression.name}"` : "this value";
}

/** The type of a plain value that stands beside an expression of type `near`, as a date's text does beside a date. */
function typeOfValue(value: unknown, near: DataType | undefined): DataType | undefined {
  if (value === null || (near && Array.isArray(value))) return near;
  if (Array.isArray(value)) {
    const types = value.flatMap((item) => typeOfValue(item, undefined) ?? []);
    const item = types.reduce<DataType | undefined>((a, b) => a && commonType(a, b), types[0]);
    return item && !item.endsWith("[]") ? (`${item}[]` as DataType) : undefined;
  }
  if (typeof value === "boolean") return "boolean";
  if (value instanceof Date) return "timestamp";
  if (typeof value === "object") return undefined;
  const digits = near && isDecimal(near) ? /^-?(\d+)(?:\.(\d+))?$/.exec(String(value)) : null;
  const [whole = "", fraction = ""] = digits?.slice(1) ?? [];
  if (digits && whole.length + fraction.length <= MOST_DIGITS)
    return decimal(whole.length + fraction.length, fraction.length);
  if (typeof value === "string")
    return near && isTemporal(near) ? (value.length > 10 ? "timestamp" : "date") : "string";
  if (typeof value === "bigint") return "bigint";
  if (typeof value !== "number") return undefined;
  return (value | 0) === value ? "int" : Number.isSafeInteger(value) && near && isInteger(near) ? "bigint" : "double";
}

export function literal(value: unknown, type: DataType): Expression {
  if (value instanceof Step) return { op: "input", type, step: value };
  try {
    return { op: "literal", type, value: canonical(value, type) };
  } catch (error) {
    throw error instanceof Misfit ? refusal(`this value ${error.message}`) : error;
  }
}

/** A plain value, or a step that gives one. A step is taken to give what stands beside it, or a param its default's type. */
export function constant(value: unknown, near?: DataType): Expression {
  const spec = value instanceof Step ? specOf(value) : undefined;
  const own = typeOfValue(spec?.kind === "param" ? spec.fallback : value, near);
  // A param may be set to more digits than its default has.
  const isWidened =
    spec && near && (!own || (isNumeric(own) && own !== "double" && isNumeric(near)) || isTemporal(near));
  const type = isWidened ? (own && isDecimal(own) && commonType(own, near)) || near : own;
  if (type) return literal(value, type);
  if (spec || value === null || Array.isArray(value))
    throw refusal(
      `the type of ${spec ? "this step's value" : kindOf(value)} is not known here`,
      'Give it, as in lit(value, "int").',
    );
  throw refusal(
    `${kindOf(value)} cannot stand in a table's expression`,
    "Use a column, a plain value or a step that gives one.",
  );
}
