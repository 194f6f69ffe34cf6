import { columnOf, filter } from "./build.ts";
import { call, converted, type Expression, literal } from "./expression.ts";
import { refusal } from "./refusal.ts";
import type { Relation } from "./relation.ts";
import { itemOf } from "./types.ts";

const text = (value: string): Expression => literal(value, "string");

/** Text that is the same on both engines, which a double's own digits are not in every case. */
function spelling(column: Expression): Expression {
  if (column.type === "string[]") return call("join", "string", [column], ",");
  if (itemOf(column.type)) return converted(call("size", "int", [column]), "string");
  if (column.type !== "double") return converted(column, "string");
  const isSmall = call("lt", "boolean", [call("abs", "double", [column]), literal(9e12, "double")]);
  const millionths = call("floor", "bigint", [call("times", "double", [column, literal(1e6, "double")])]);
  return call("case", "string", [isSmall, converted(millionths, "string"), text("large")]);
}

/** Keeps the rows whose hash is low. So a row is kept or not whatever the other rows are, and wherever it is computed. */
export function sample(input: Relation, fraction: number, seed: string | number, by: readonly string[]): Relation {
  if (typeof fraction !== "number" || !(fraction >= 0 && fraction <= 1))
    throw refusal("the fraction to sample must be from 0 to 1");
  const cells = by.flatMap((name) => [
    text("|"),
    call("coalesce", "string", [spelling(columnOf(input, name)), text("\\N")]),
  ]);
  const hash = call("md5", "string", [call("concat", "string", [text(String(seed)), ...cells])]);
  const bound =
    fraction === 1
      ? "g"
      : Math.floor(fraction * 2 ** 48)
          .toString(16)
          .padStart(12, "0");
  return filter(input, call("lt", "boolean", [hash, text(bound)]));
}
