import type { Step } from "../../steps/step.ts";
import { UserError } from "../../text/errors.ts";
import { type Canonical, grammarOf } from "../plan/cells.ts";
import {
  type Call,
  type Expression,
  isAggregate,
  type OwnOperation,
  type SharedOperation,
  type Windowed,
} from "../plan/expression.ts";
import { type DataType, itemOf, type Scalar } from "../plan/types.ts";
import { type Dialect, optionOf } from "./dialect.ts";

/** Some operations repeat an operand, so the SQL of a deep nest of them grows exponentially. */
const LONGEST_SQL = 2_000_000;

/** What the names in an expression stand for. */
export interface Scope {
  column(name: string, side: number): string;
  /** Every column of the row, for settling ties. */
  readonly columns: readonly string[];
  boundValue(step: Step<unknown>, type: DataType): Canonical;
  readonly now: Canonical;
}

function literalSql(value: Canonical, type: DataType, dialect: Dialect): string {
  if (typeof value === "string")
    return type === "string" ? dialect.text(value) : `CAST(${dialect.text(value)} AS ${dialect.type(type)})`;
  const items = value?.map((item) => literalSql(item, itemOf(type) as Scalar, dialect));
  return `CAST(${items ? dialect.list(items) : "NULL"} AS ${dialect.type(type)})`;
}

/** Each engine would read more as a number or a date than the other does, so both are held to one grammar. */
export function parsedSql(text: string, type: Scalar, dialect: Dialect, verb: "CAST" | "TRY_CAST" = "CAST"): string {
  const fits = dialect.search(text, `^ *(?:${grammarOf(type)}) *\\z`);
  const message = `${dialect.text("cannot cast '")} || ${text} || ${dialect.text(`' to ${type}`)}`;
  const otherwise = verb === "CAST" ? ` WHEN ${text} IS NOT NULL THEN ${dialect.raise(message)}` : "";
  return `CASE WHEN ${fits} THEN ${dialect.cast(`trim(${text})`, "string", type, verb)}${otherwise} END`;
}

export function orderSql(
  value: string,
  { descending = false, nullsFirst = true }: { descending?: boolean; nullsFirst?: boolean } = {},
): string {
  return `${value} ${descending ? "DESC" : "ASC"} NULLS ${nullsFirst ? "FIRST" : "LAST"}`;
}

type Shared = (args: readonly string[], call: Call, dialect: Dialect) => string;

const infix =
  (operator: string): Shared =>
  (args) =>
    `(${args.join(` ${operator} `)})`;
const named =
  (name: string): Shared =>
  (args) =>
    `${name}(${args.join(", ")})`;
const asInt =
  (name: string): Shared =>
  ([a]) =>
    `CAST(${name}(${a}) AS INT)`;
const padding =
  (name: string): Shared =>
  ([a], { options = [] }, dialect) =>
    `${name}(${a}, ${options[0]}, ${dialect.text(String(options[1]))})`;

const SHARED: Readonly<Record<SharedOperation, Shared>> = {
  eq: infix("="),
  ne: infix("<>"),
  lt: infix("<"),
  le: infix("<="),
  gt: infix(">"),
  ge: infix(">="),
  and: infix("AND"),
  or: infix("OR"),
  concat: infix("||"),
  not: ([a]) => `(NOT ${a})`,
  isNull: ([a]) => `(${a} IS NULL)`,
  isIn: ([a, ...list]) => `(${a} IN (${list.join(", ")}))`,
  case: (args) =>
    `CASE ${args.map((arg, i) => `${i === args.length - 1 ? "ELSE" : i % 2 === 0 ? "WHEN" : "THEN"} ${arg}`).join(" ")} END`,
  coalesce: named("coalesce"),
  greatest: named("greatest"),
  least: named("least"),
  negated: ([a]) => `(- ${a})`,
  abs: named("abs"),
  exp: named("exp"),
  pow: named("pow"),
  md5: named("md5"),
  lower: named("lower"),
  length: asInt("length"),
  substring: ([a], { options = [] }) => `substring(${a}, ${options.join(", ")})`,
  contains: named("contains"),
  replace: named("replace"),
  padStart: padding("lpad"),
  padEnd: padding("rpad"),
  year: asInt("year"),
  month: asInt("month"),
  day: asInt("day"),
  hour: asInt("hour"),
  minute: asInt("minute"),
  second: asInt("second"),
  truncate: ([a], call, dialect) =>
    `CAST(date_trunc('${optionOf(call)}', CAST(${a} AS TIMESTAMP)) AS ${dialect.type(call.type)})`,
};

const OVER_ROWS: Readonly<Record<string, string>> = {
  stddev: "stddev_samp",
  rowNumber: "row_number",
  denseRank: "dense_rank",
};

/** Compiles the expressions of one relation. */
export class Expressions {
  readonly #dialect: Dialect;
  readonly #scope: Scope;

  constructor(dialect: Dialect, scope: Scope) {
    this.#dialect = dialect;
    this.#scope = scope;
  }

  readonly sql = (expression: Expression): string => {
    const sql = this.#compile(expression);
    if (sql.length <= LONGEST_SQL) return sql;
    throw new UserError("an expression is nested too deeply", {
      hint: "Give its parts names with withColumns, and build on those.",
    });
  };

  #compile(expression: Expression): string {
    const [dialect, scope] = [this.#dialect, this.#scope];
    const { op, type } = expression;
    if (op === "column") return scope.column(expression.name, expression.side);
    if (op === "literal") return literalSql(expression.value, type, dialect);
    if (op === "input") return literalSql(scope.boundValue(expression.step, type), type, dialect);
    if (op === "now") return literalSql(scope.now, type, dialect);
    if (op === "over") return this.#overRows(expression.call, ` OVER (${this.#window(expression)})`);
    if (isAggregate(expression)) return this.#overRows(expression, "");

    const args = expression.args.map(this.sql) as [string, string, string];
    if (op === "cast" || op === "tryCast") {
      const from = expression.args[0]?.type as Scalar;
      const verb = op === "cast" ? "CAST" : "TRY_CAST";
      return from === "string"
        ? parsedSql(args[0], type as Scalar, dialect, verb)
        : dialect.cast(args[0], from, type as Scalar, verb);
    }
    return op in SHARED
      ? SHARED[op as SharedOperation](args, expression, dialect)
      : dialect.operations[op as OwnOperation](args, expression);
  }

  #overRows(call: Call, over: string): string {
    const { op, type, options = [] } = call;
    const args = call.args.map(this.sql);
    if (op === "avg" || op === "median" || op === "list")
      return this.#dialect.aggregate(op, args[0] as string, over, call);
    const inner =
      op === "countDistinct"
        ? `count(DISTINCT ${args[0]})`
        : `${OVER_ROWS[op] ?? op}(${[...args, ...options].join(", ") || (op === "count" ? "*" : "")})`;
    return `CAST(${inner}${over} AS ${this.#dialect.type(type)})`;
  }

  #window({ call, partitionBy, orderBy, rows }: Windowed): string {
    // Where equal rows would get different values, which gets which must not be left to the engine.
    const ties =
      rows || /^(rowNumber|lag|lead)$/.test(call.op) ? this.#scope.columns.map((column) => orderSql(column)) : [];
    const order = [...orderBy.map((key) => orderSql(this.sql(key.expression), key)), ...ties];
    const bound = (row: number | null, open: string): string =>
      row === null
        ? `UNBOUNDED ${open}`
        : row === 0
          ? "CURRENT ROW"
          : `${Math.abs(row)} ${row < 0 ? "PRECEDING" : "FOLLOWING"}`;
    return [
      partitionBy.length > 0 ? `PARTITION BY ${partitionBy.map(this.sql).join(", ")}` : [],
      order.length > 0 ? `ORDER BY ${order.join(", ")}` : [],
      rows ? `ROWS BETWEEN ${bound(rows[0], "PRECEDING")} AND ${bound(rows[1], "FOLLOWING")}` : [],
    ]
      .flat()
      .join(" ");
  }
}
