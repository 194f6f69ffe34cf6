import { kindOf } from "../text/errors.ts";
import { compare, given, logic, maths, ofMoment, ofText, padded, plainText, shifted, whole } from "./plan/calls.ts";
import { type Call, call, converted, isAggregate, type SortKey } from "./plan/expression.ts";
import { aggregate, arithmetic, cast, expressionOf, Operand, unified } from "./plan/operations.ts";
import { readPattern, readReplacement, readSeparator, readTimeFormat } from "./plan/patterns.ts";
import { averageType, roundedType, sumType } from "./plan/promotion.ts";
import { refusal, wholeNumber } from "./plan/refusal.ts";
import {
  type DataType,
  type Integer,
  isInteger,
  itemOf,
  type List,
  type Numeric,
  readType,
  type Scalar,
  type Temporal,
} from "./plan/types.ts";
import type { Common, Fractional, Item, Like, Summed, Typed, Whole } from "./typing.ts";
import { Ordering, type Window, windowed } from "./window.ts";

type Text = Typed<"string">;
type Num = Typed<Numeric>;
type Moment = Typed<Temporal>;

const MOST_PLACES = 15;
const UNITS = ["year", "quarter", "month", "week", "day", "hour", "minute", "second"] as const;

/**
 * A value for each row of a table. Null goes through every operation: `null + 1` is null, and so is `null = null`.
 * What cannot be computed, such as an overflow or a division by zero, fails the step.
 */
export class Column<out T extends DataType = DataType> extends Operand {
  get type(): T {
    return this.expression.type as T;
  }

  eq<U>(this: Typed<U>, other: NoInfer<Like<U>>): Column<"boolean"> {
    return new Column(compare("eq", this, other));
  }

  ne<U>(this: Typed<U>, other: NoInfer<Like<U>>): Column<"boolean"> {
    return new Column(compare("ne", this, other));
  }

  lt<U>(this: Typed<U>, other: NoInfer<Like<U>>): Column<"boolean"> {
    return new Column(compare("lt", this, other));
  }

  le<U>(this: Typed<U>, other: NoInfer<Like<U>>): Column<"boolean"> {
    return new Column(compare("le", this, other));
  }

  gt<U>(this: Typed<U>, other: NoInfer<Like<U>>): Column<"boolean"> {
    return new Column(compare("gt", this, other));
  }

  ge<U>(this: Typed<U>, other: NoInfer<Like<U>>): Column<"boolean"> {
    return new Column(compare("ge", this, other));
  }

  /** Both ends count. */
  between<U>(this: Typed<U>, low: NoInfer<Like<U>>, high: NoInfer<Like<U>>): Column<"boolean"> {
    return new Column(logic("and", new Operand(compare("ge", this, low)), new Operand(compare("le", this, high))));
  }

  isIn<U>(this: Typed<U>, values: readonly NoInfer<Like<U>>[]): Column<"boolean"> {
    if (!Array.isArray(values)) throw refusal(`isIn needs a list, but was given ${kindOf(values)}`);
    return values.length === 0
      ? new Column(expressionOf(false))
      : new Column(call("isIn", "boolean", unified([this, ...values], "isIn")));
  }

  isNull(): Column<"boolean"> {
    return new Column(call("isNull", "boolean", [this.expression]));
  }

  isNotNull(): Column<"boolean"> {
    return this.isNull().not();
  }

  /** This value, or where it is null another. */
  orElse<U, const V extends Like<U>>(this: Typed<U>, other: V): Column<Common<U, V> & DataType> {
    const args = unified([this, other], "orElse");
    return new Column(call("coalesce", args[0].type, args));
  }

  and(this: Typed<"boolean">, other: Like<"boolean">): Column<"boolean"> {
    return new Column(logic("and", this, other));
  }

  or(this: Typed<"boolean">, other: Like<"boolean">): Column<"boolean"> {
    return new Column(logic("or", this, other));
  }

  not(this: Typed<"boolean">): Column<"boolean"> {
    return new Column(logic("not", this));
  }

  /** A value that does not fit fails the step. A number loses its fraction on the way to an integer. */
  cast<To extends Scalar>(this: Typed<Scalar>, type: To): Column<To> {
    return new Column(cast("cast", expressionOf(this), readType(type, "the cast")));
  }

  /** Reads text as a type, and gives null where it is not one. */
  tryCast<To extends Scalar>(this: Text, type: To): Column<To> {
    return new Column(cast("tryCast", expressionOf(this), readType(type, "the cast")));
  }

  plus<U extends Numeric, const V extends Like<U>>(this: Typed<U>, other: V): Column<Common<U, V> & Numeric> {
    return new Column(arithmetic("plus", expressionOf(this), other));
  }

  minus<U extends Numeric, const V extends Like<U>>(this: Typed<U>, other: V): Column<Common<U, V> & Numeric> {
    return new Column(arithmetic("minus", expressionOf(this), other));
  }

  times<U extends Numeric, const V extends Like<U>>(this: Typed<U>, other: V): Column<Common<U, V> & Numeric> {
    return new Column(arithmetic("times", expressionOf(this), other));
  }

  /** Integers give a double. */
  dividedBy<U extends Numeric, const V extends Like<U>>(this: Typed<U>, other: V): Column<Fractional<Common<U, V>>> {
    return new Column(arithmetic("dividedBy", expressionOf(this), other));
  }

  /** The remainder, with the sign of this value. */
  mod<U extends Numeric, const V extends Like<U>>(this: Typed<U>, other: V): Column<Common<U, V> & Numeric> {
    return new Column(arithmetic("mod", expressionOf(this), other));
  }

  /** Division of integers, towards zero. */
  quotient(this: Typed<Integer>, other: Like<Integer>): Column<"bigint"> {
    const args = [this, other].map((operand) =>
      converted(given("an integer", operand, "quotient", "bigint"), "bigint"),
    );
    return new Column(call("quotient", "bigint", args));
  }

  negated<U extends Numeric>(this: Typed<U>): Column<U> {
    return new Column(call("negated", this.type, [given("a number", this, "negated")]));
  }

  abs<U extends Numeric>(this: Typed<U>): Column<U> {
    return new Column(call("abs", this.type, [given("a number", this, "abs")]));
  }

  /** Half goes away from zero. */
  round<U extends Numeric>(this: Typed<U>, places = 0): Column<U extends Integer ? U : Fractional<U>> {
    const of = given("a number", this, "round");
    wholeNumber(places, "the number of places", 0, MOST_PLACES);
    return new Column(isInteger(of.type) ? of : call("round", roundedType(of.type, places), [of], places));
  }

  floor<U extends Numeric>(this: Typed<U>): Column<Whole<U>> {
    return new Column(whole("floor", this));
  }

  ceil<U extends Numeric>(this: Typed<U>): Column<Whole<U>> {
    return new Column(whole("ceil", this));
  }

  /** NaN below zero. */
  sqrt(this: Num): Column<"double"> {
    return new Column(maths("sqrt", this));
  }

  exp(this: Num): Column<"double"> {
    return new Column(maths("exp", this));
  }

  /** The natural logarithm. It is null at zero and below. */
  log(this: Num): Column<"double"> {
    return new Column(maths("log", this));
  }

  log10(this: Num): Column<"double"> {
    return new Column(maths("log10", this));
  }

  pow(this: Num, exponent: Like<"double">): Column<"double"> {
    return new Column(maths("pow", this, exponent));
  }

  upper(this: Text): Column<"string"> {
    return new Column(ofText("upper", "string", [this]));
  }

  lower(this: Text): Column<"string"> {
    return new Column(ofText("lower", "string", [this]));
  }

  /** Removes spaces from both ends. */
  trim(this: Text): Column<"string"> {
    return new Column(ofText("trim", "string", [this]));
  }

  /** In code points. */
  length(this: Text): Column<"int"> {
    return new Column(ofText("length", "int", [this]));
  }

  /** `start` counts from 1, as in SQL. */
  substring(this: Text, start: number, length = 2 ** 30): Column<"string"> {
    return new Column(
      ofText(
        "substring",
        "string",
        [this],
        wholeNumber(start, "the start", 1, 2 ** 29),
        wholeNumber(length, "the length", 0, 2 ** 30),
      ),
    );
  }

  contains(this: Text, part: Like<"string">): Column<"boolean"> {
    return new Column(ofText("contains", "boolean", [this, part]));
  }

  startsWith(this: Text, part: Like<"string">): Column<"boolean"> {
    return new Column(ofText("startsWith", "boolean", [this, part]));
  }

  endsWith(this: Text, part: Like<"string">): Column<"boolean"> {
    return new Column(ofText("endsWith", "boolean", [this, part]));
  }

  /** Replaces plain text, wherever it stands. */
  replace(this: Text, part: Like<"string">, by: Like<"string">): Column<"string"> {
    return new Column(ofText("replace", "string", [this, part, by]));
  }

  /** Longer text is cut to the length. */
  padStart(this: Text, length: number, fill = " "): Column<"string"> {
    return new Column(padded("padStart", this, length, fill));
  }

  padEnd(this: Text, length: number, fill = " "): Column<"string"> {
    return new Column(padded("padEnd", this, length, fill));
  }

  /** Whether the pattern is found anywhere in the text. */
  matches(this: Text, pattern: RegExp | string): Column<"boolean"> {
    return new Column(ofText("matches", "boolean", [this], readPattern(pattern).source));
  }

  /** Replaces every match. `$1` stands for a group. */
  regexpReplace(this: Text, pattern: RegExp | string, by: string): Column<"string"> {
    const read = readSeparator(pattern, "regexpReplace");
    return new Column(ofText("regexpReplace", "string", [this], read.source, ...readReplacement(by, read)));
  }

  /** A group of the first match, or empty text. By default the first group, if the pattern has one. */
  regexpExtract(this: Text, pattern: RegExp | string, group?: number): Column<"string"> {
    const { source, groups } = readPattern(pattern);
    return new Column(
      ofText(
        "regexpExtract",
        "string",
        [this],
        source,
        wholeNumber(group ?? Math.min(groups, 1), "the group", 0, Math.min(groups, 9)),
      ),
    );
  }

  /** The separator is a regular expression, even when it is given as text. */
  split(this: Text, pattern: RegExp | string): Column<"string[]"> {
    return new Column(ofText("split", "string[]", [this], readSeparator(pattern, "split").source));
  }

  year(this: Moment): Column<"int"> {
    return new Column(ofMoment("year", "int", this));
  }

  month(this: Moment): Column<"int"> {
    return new Column(ofMoment("month", "int", this));
  }

  day(this: Moment): Column<"int"> {
    return new Column(ofMoment("day", "int", this));
  }

  /** In UTC, like every part of a timestamp. */
  hour(this: Moment): Column<"int"> {
    return new Column(ofMoment("hour", "int", this));
  }

  minute(this: Moment): Column<"int"> {
    return new Column(ofMoment("minute", "int", this));
  }

  second(this: Moment): Column<"int"> {
    return new Column(ofMoment("second", "int", this));
  }

  /** Sunday is 1. */
  dayOfWeek(this: Moment): Column<"int"> {
    return new Column(ofMoment("dayOfWeek", "int", this));
  }

  /** Whole seconds since 1970. */
  epochSeconds(this: Moment): Column<"bigint"> {
    return new Column(ofMoment("epochSeconds", "bigint", this));
  }

  addDays<U extends Temporal>(this: Typed<U>, days: Like<"int">): Column<U> {
    return new Column(shifted("addDays", this, days));
  }

  /** A day that the month lacks becomes its last. */
  addMonths<U extends Temporal>(this: Typed<U>, months: Like<"int">): Column<U> {
    return new Column(shifted("addMonths", this, months));
  }

  /** Between the two dates, whatever the times of day. */
  daysSince(this: Moment, earlier: Like<"date">): Column<"int"> {
    const dates = [this, earlier].map((operand) =>
      converted(given("a date or a timestamp", operand, "daysSince", "date"), "date"),
    );
    return new Column(call("daysSince", "int", dates));
  }

  /** The start of its year, month and so on. A week starts on Monday. */
  truncate<U extends Temporal>(this: Typed<U>, unit: (typeof UNITS)[number]): Column<U> {
    if (!UNITS.includes(unit)) throw refusal(`the unit must be one of ${UNITS.join(", ")}`);
    return new Column(ofMoment("truncate", this.type, this, unit));
  }

  /** As in `"yyyy-MM-dd HH:mm:ss.SSS"`. */
  format(this: Moment, format: string): Column<"string"> {
    return new Column(ofMoment("format", "string", this, readTimeFormat(format)));
  }

  /** An item of a list, counted from 0. An index that is out of range fails the step. */
  at<U extends List>(this: Typed<U>, index: Like<"int">): Column<Item<U>> {
    const list = given("a list", this, "at");
    return new Column(
      call("at", itemOf(list.type) as Scalar, [list, converted(given("an integer", index, "at", "int"), "int")]),
    );
  }

  size(this: Typed<List>): Column<"int"> {
    return new Column(call("size", "int", [given("a list", this, "size")]));
  }

  includes<U extends List>(this: Typed<U>, item: Like<Item<U>>): Column<"boolean"> {
    const list = given("a list", this, "includes");
    const type = itemOf(list.type) as Scalar;
    const sought = expressionOf(item, type);
    if (unified([new Operand({ op: "literal", type, value: null }), new Operand(sought)], "includes")[0].type !== type)
      throw refusal(`includes cannot look for ${sought.type} in ${list.type}`, "Use cast.");
    return new Column(call("includes", "boolean", [list, converted(sought, type)]));
  }

  /** Nulls are left out. */
  join(this: Typed<"string[]">, separator: string): Column<"string"> {
    return new Column(
      call("join", "string", [given("a list of strings", this, "join")], plainText(separator, "the separator")),
    );
  }

  /** How many values are not null. Every aggregate leaves nulls out. */
  count(): Column<"bigint"> {
    return new Column(aggregate("count", "bigint", this.expression));
  }

  countDistinct(): Column<"bigint"> {
    return new Column(aggregate("countDistinct", "bigint", this.expression));
  }

  sum<U extends Numeric>(this: Typed<U>): Column<Summed<U>> {
    return new Column(aggregate("sum", sumType(this.type), given("a number", this, "sum")));
  }

  avg<U extends Numeric>(this: Typed<U>): Column<Fractional<U>> {
    return new Column(aggregate("avg", averageType(this.type), given("a number", this, "avg")));
  }

  min(): Column<T> {
    return new Column(aggregate("min", this.type, this.expression));
  }

  max(): Column<T> {
    return new Column(aggregate("max", this.type, this.expression));
  }

  /** Of a sample, so it is null for one value. */
  stddev(this: Num): Column<"double"> {
    return new Column(aggregate("stddev", "double", converted(given("a number", this, "stddev"), "double")));
  }

  median(this: Num): Column<"double"> {
    return new Column(aggregate("median", "double", converted(given("a number", this, "median"), "double")));
  }

  /** The values of a group, sorted. */
  list<U extends Scalar>(this: Typed<U>): Column<`${U}[]`> {
    return new Column(aggregate("list", `${this.type}[]`, given("a value that is not a list", this, "list")));
  }

  /**
   * Makes an aggregate one of a window, which leaves the rows as they are.
   *
   * @example
   * c.amount.sum().over({ partitionBy: c.customer, orderBy: c.day })
   */
  over(window: Window = {}): Column<T> {
    const { expression } = this;
    if (isAggregate(expression) && expression.op !== "countDistinct")
      return new Column(windowed(expression as Call, window));
    throw refusal(
      "over must come straight after an aggregate other than countDistinct",
      "Write c.amount.sum().over({ … }).",
    );
  }

  /** The value of an earlier row of the window, or null. */
  lag(window: Window, rows = 1): Column<T> {
    return new Column(
      windowed(call("lag", this.type, [this.expression], wholeNumber(rows, "the number of rows", 1)), window),
    );
  }

  lead(window: Window, rows = 1): Column<T> {
    return new Column(
      windowed(call("lead", this.type, [this.expression], wholeNumber(rows, "the number of rows", 1)), window),
    );
  }

  /** Nulls come first, unless it is said otherwise. */
  asc({ nulls = "first" }: { readonly nulls?: "first" | "last" } = {}): Ordering {
    return new Ordering({
      expression: this.expression,
      descending: false,
      nullsFirst: nulls === "first",
    } satisfies SortKey);
  }

  /** Nulls come last, unless it is said otherwise. */
  desc({ nulls = "last" }: { readonly nulls?: "first" | "last" } = {}): Ordering {
    return new Ordering({ expression: this.expression, descending: true, nullsFirst: nulls === "first" });
  }

  /** JavaScript's own operators would compute with the object, once, and not with each row. */
  [Symbol.toPrimitive](): never {
    throw refusal(
      "a column cannot be used with JavaScript's operators, or in a template",
      "Use its methods, as in c.age.gt(18), and concat() for text.",
    );
  }
}
