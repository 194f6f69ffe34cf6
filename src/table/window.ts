import { kindOf } from "../text/errors.ts";
import { type Call, isAggregate, type SortKey, type Windowed } from "./plan/expression.ts";
import { assertPlain, Operand } from "./plan/operations.ts";
import { checkOptionNames, refusal, wholeNumber } from "./plan/refusal.ts";
import type { DataType } from "./plan/types.ts";
import type { Typed } from "./typing.ts";

/** A column with a direction, from `asc()` or `desc()`. */
export class Ordering {
  readonly key: SortKey;

  constructor(key: SortKey) {
    this.key = key;
  }
}

type OneOrMore<T> = T | readonly T[];

/** A column alone is ascending. */
export type Order = OneOrMore<Typed<DataType> | Ordering>;

/** The rows that a window function looks at for each row. */
export interface Window {
  readonly partitionBy?: OneOrMore<Typed<DataType>>;
  /** With an order, an aggregate is of the rows up to this one and its equals. */
  readonly orderBy?: Order;
  /** The first and last row, counted from this one: `[-6, 0]`, or `[-Infinity, 0]`. */
  readonly rows?: readonly [from: number, to: number];
}

function columnIn(what: string, given: unknown): Operand {
  if (given instanceof Operand) return given;
  throw refusal(
    `${what} needs columns, but was given ${kindOf(given)}`,
    "Write c.name, where c is what the callback is given.",
  );
}

export function sortKeysOf(order: Order): SortKey[] {
  return [order]
    .flat()
    .map((key) =>
      key instanceof Ordering
        ? key.key
        : { expression: columnIn("an order", key).expression, descending: false, nullsFirst: true },
    );
}

function frameOf(rows: Window["rows"]): Windowed["rows"] {
  if (rows === undefined) return undefined;
  const [from = Number.NaN, to = Number.NaN] = Array.isArray(rows) ? rows : [];
  if (!(from <= to)) throw refusal("rows of a window must be [from, to], with from no greater than to");
  const bound = (row: number, open: number): number | null =>
    row === open ? null : wholeNumber(row, "a bound of rows", 1 - 2 ** 31);
  return [bound(from, Number.NEGATIVE_INFINITY), bound(to, Number.POSITIVE_INFINITY)];
}

export function windowed(call: Call, window: Window): Windowed {
  checkOptionNames(window, ["partitionBy", "orderBy", ...(isAggregate(call) ? ["rows"] : [])], call.op);
  const partitionBy = [window.partitionBy ?? []].flat().map((column) => columnIn("partitionBy", column).expression);
  const orderBy = sortKeysOf(window.orderBy ?? []);
  const rows = frameOf(window.rows);
  if (orderBy.length === 0 && (rows || !isAggregate(call))) throw refusal(`the window of ${call.op} needs orderBy`);
  for (const part of [...call.args, ...partitionBy, ...orderBy.map((key) => key.expression)])
    assertPlain(part, "a window");
  return { op: "over", type: call.type, call, partitionBy, orderBy, rows };
}
