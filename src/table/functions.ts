import type { Step } from "../steps/step.ts";
import { Column } from "./column.ts";
import { call, constant, type Expression, literal, type Ranking } from "./plan/expression.ts";
import { cast, expressionOf, needing, unified } from "./plan/operations.ts";
import { type DataType, readType, type Scalar } from "./plan/types.ts";
import type { Common, Like, Plain, Typed, TypeOf, Value } from "./typing.ts";
import { type Window, windowed } from "./window.ts";

/** A plain value, or a step that gives one, as a column. Null and most steps need their type. */
export function lit<const V extends Value>(value: V): Column<TypeOf<V> & DataType>;
export function lit<T extends DataType>(value: NoInfer<Plain<T> | Step<Plain<T> | null> | null>, type: T): Column<T>;
export function lit(value: unknown, type?: DataType): Column {
  return new Column(type === undefined ? constant(value) : literal(value, readType(type, "the value")));
}

/** Some cases, which `otherwise` ends. */
export class Cases<T> {
  readonly conditions: readonly Expression[];
  readonly values: readonly unknown[];

  constructor(conditions: readonly Expression[], values: readonly unknown[]) {
    this.conditions = conditions;
    this.values = values;
  }

  when<const V extends Like<T>>(condition: Like<"boolean">, value: V): Cases<Common<T, V>> {
    const test = needing("a boolean", expressionOf(condition, "boolean"), "when");
    return new Cases([...this.conditions, test], [...this.values, value]);
  }

  otherwise<const V extends Like<T>>(value: V): Column<Common<T, V> & DataType> {
    const values = unified([...this.values, value], "when");
    const args = values.flatMap((each, i) => [this.conditions[i] ?? [], each].flat());
    return new Column(call("case", values[0].type, args));
  }
}

/**
 * The value of the first case that holds.
 *
 * @example
 * when(c.age.lt(18), "minor").when(c.age.lt(65), "adult").otherwise("senior")
 */
export function when<const V extends Value>(condition: Like<"boolean">, value: V): Cases<TypeOf<V>> {
  return new Cases<DataType>([], []).when(condition, value as never) as never;
}

/** Values as text, one after another. It is null if any of them is. */
export function concat(...values: readonly (Typed<Scalar> | string | Step<string>)[]): Column<"string"> {
  const texts = ["", ...values].map((value) => cast("cast", expressionOf(value, "string"), "string"));
  return new Column(call("concat", "string", texts));
}

function extreme<T extends DataType>(operation: "greatest" | "least", values: readonly unknown[]): Column<T> {
  const args = unified(values, operation);
  return new Column(args.length === 1 ? args[0] : call(operation, args[0].type, args));
}

/** Of the values that are not null. */
export function greatest<T, const V extends Like<T>>(
  first: Typed<T>,
  ...others: readonly V[]
): Column<Common<T, V> & DataType> {
  return extreme("greatest", [first, ...others]);
}

export function least<T, const V extends Like<T>>(
  first: Typed<T>,
  ...others: readonly V[]
): Column<Common<T, V> & DataType> {
  return extreme("least", [first, ...others]);
}

/** When the table is computed. It is the same for every row, and is not part of the key. */
export function now(): Column<"timestamp"> {
  return new Column(call("now", "timestamp", []));
}

/** How many rows a group has. */
export function count(): Column<"bigint"> {
  return new Column(call("count", "bigint", []));
}

function ranking(operation: Ranking, window: Window): Column<"int"> {
  return new Column(windowed(call(operation, "int", []), window));
}

/** 1, 2, 3 and so on within each partition. */
export function rowNumber(window: Window): Column<"int"> {
  return ranking("rowNumber", window);
}

/** Equal rows share a rank, and leave a gap after it. */
export function rank(window: Window): Column<"int"> {
  return ranking("rank", window);
}

/** Like {@link rank}, without gaps. */
export function denseRank(window: Window): Column<"int"> {
  return ranking("denseRank", window);
}
