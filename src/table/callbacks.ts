import { isRecord } from "../steps/all.ts";
import { kindOf } from "../text/errors.ts";
import { Column } from "./column.ts";
import * as build from "./plan/build.ts";
import type { Expression } from "./plan/expression.ts";
import { expressionOf } from "./plan/operations.ts";
import { refusal } from "./plan/refusal.ts";
import type { Relation } from "./plan/relation.ts";
import { type DataType, typeOf } from "./plan/types.ts";
import { refuseTruthTests } from "./truth-tests.ts";

/* Calls the user's callbacks with a table's columns, and checks what they give. */

/** What a callback gets: each column by its name. */
export type Columns<S> = { readonly [Name in keyof S]: Column<S[Name] & DataType> };

/** A name that the table lacks is refused, and is not `undefined`. */
export function columnsIn<S>(relation: Relation, side = 0): Columns<S> {
  const columns = Object.fromEntries(
    build.columnsOf(relation, side).map(([name, column]) => [name, new Column(column)]),
  );
  const get = (_: unknown, name: string | symbol): unknown =>
    typeof name === "symbol" ? undefined : typeOf(name, relation.fields) && columns[name];
  return new Proxy(columns, { get }) as Columns<S>;
}

export function called<Arguments extends unknown[], T>(
  callback: (...args: Arguments) => T,
  of: string,
  ...args: Arguments
): T {
  if (typeof callback !== "function") {
    throw refusal(
      `${of} needs a function, but was given ${kindOf(callback)}`,
      `Write ${of}((c) => …), where c has the columns.`,
    );
  }
  refuseTruthTests(callback);
  return callback(...args);
}

export function named<S>(callback: (columns: Columns<S>) => unknown, relation: Relation, of: string): build.Named {
  const values = called(callback, of, columnsIn<S>(relation));
  if (isRecord(values)) return Object.entries(values).map(([name, value]) => [name, expressionOf(value)]);
  throw refusal(
    `the function of ${of} must give a record, but gave ${kindOf(values)}`,
    "Write (c) => ({ name: … }), with the parentheses.",
  );
}

export function conditionOf(value: unknown, of: string): Expression {
  if (value instanceof Column) return value.expression;
  throw refusal(
    `the function of ${of} must give a column, but gave ${kindOf(value)}`,
    "Compare with methods such as eq(), and not with ===.",
  );
}
