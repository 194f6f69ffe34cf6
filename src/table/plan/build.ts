import { suggest } from "../../text/suggest.ts";
import { call, converted, type Expression, holds, isAggregate, partsOf, type SortKey } from "./expression.ts";
import { assertPlain, needing, Operand, unified } from "./operations.ts";
import { commonType } from "./promotion.ts";
import { refusal } from "./refusal.ts";
import type { JoinKind, Relation } from "./relation.ts";
import { checkedNames, type DataType, type Fields, itemOf, namesOf, typeOf } from "./types.ts";

/* Each function here makes one relation from others, and refuses what would not run. */

export type Named = readonly (readonly [name: string, value: Expression])[];

export function columnOf({ fields }: Relation, name: string, side = 0): Expression {
  return { op: "column", type: typeOf(name, fields), name, side };
}

export function columnsOf(relation: Relation, side = 0): Named {
  return relation.fields.map(([name, type]) => [name, { op: "column", type, name, side }]);
}

/** A column can be carried out of its callback, and into that of a table which does not have it. */
function inScope(expression: Expression, ...inputs: Relation[]): Expression {
  holds(expression, (part) => {
    if (part.op !== "column" || typeOf(part.name, inputs[part.side]?.fields ?? []) === part.type) return false;
    throw refusal(`the column "${part.name}" is another table's`, "Use the columns that the callback is given.");
  });
  return expression;
}

function fieldsOf(values: Named): Fields {
  return checkedNames(values.map(([name, { type }]) => [name, type]));
}

export function select(input: Relation, values: Named): Relation {
  for (const [name, value] of values) {
    if (holds(inScope(value, input), isAggregate))
      throw refusal(
        `"${name}" is an aggregate of many rows`,
        "Use groupBy or aggregate, or give it a window with over.",
      );
  }
  return { op: "select", inputs: [input], fields: fieldsOf(values), values: values.map(([, value]) => value) };
}

export function filter(input: Relation, given: Expression): Relation {
  const condition = assertPlain(needing("a boolean", inScope(given, input), "filter"), "a filter");
  return { op: "filter", inputs: [input], fields: input.fields, condition };
}

export function explode(input: Relation, column: string): Relation {
  const item = itemOf(needing("a list", columnOf(input, column), "explode").type) as DataType;
  return {
    op: "explode",
    inputs: [input],
    column,
    fields: input.fields.map((field) => (field[0] === column ? [column, item] : field)),
  };
}

export function sort(input: Relation, keys: readonly SortKey[]): Relation {
  if (keys.length === 0) throw refusal("sort needs at least one column");
  for (const { expression } of keys) assertPlain(inScope(expression, input), "a sort");
  return { op: "sort", inputs: [input], fields: input.fields, keys };
}

export function aggregate(input: Relation, keys: readonly string[], aggregates: Named): Relation {
  const check = (expression: Expression): void => {
    if (expression.op === "over")
      throw refusal("a window cannot stand in an aggregation", "Add it afterwards, with withColumns.");
    if (expression.op === "column" && !keys.includes(expression.name))
      throw refusal(
        `the column "${expression.name}" has many values in a group`,
        "Group by it, or aggregate it, as with max().",
      );
    if (!isAggregate(expression)) partsOf(expression).forEach(check);
  };
  for (const [name, value] of aggregates) {
    check(inScope(value, input));
    if (!holds(value, isAggregate))
      throw refusal(`"${name}" aggregates nothing`, "Add it afterwards, with withColumns.");
  }
  const values = [...keys.map((key) => [key, columnOf(input, key)] as const), ...aggregates];
  return { op: "aggregate", inputs: [input], fields: fieldsOf(values), keys, values: values.map(([, value]) => value) };
}

const JOINS: readonly JoinKind[] = ["inner", "left", "full", "semi", "anti"];

/** `on` is a condition, or the names of columns that both have and that the result has once. */
export function join(left: Relation, right: Relation, how: JoinKind, on: Expression | readonly string[]): Relation {
  if (!JOINS.includes(how)) throw refusal(`there is no join "${how}"`, suggest(String(how), JOINS));
  const keys = "op" in on ? [] : on;
  const pairs = new Map(
    keys.map((key) => [
      key,
      unified([new Operand(columnOf(left, key)), new Operand(columnOf(right, key, 1))], `a join on "${key}"`),
    ]),
  );
  const equalities = Array.from(pairs.values(), (pair) => call("eq", "boolean", pair));
  if (!("op" in on) && keys.length === 0) throw refusal("join needs at least one column to join on");
  const condition = "op" in on ? on : equalities.reduce((a, b) => call("and", "boolean", [a, b]));
  assertPlain(needing("a boolean", inScope(condition, left, right), "join"), "a join");

  const own = columnsOf(left).map(([name, column]) => {
    const pair = how === "full" && pairs.get(name);
    return [name, pair ? call("coalesce", pair[0].type, pair) : column] as const;
  });
  const added = how === "semi" || how === "anti" ? [] : columnsOf(right, 1).filter(([name]) => !pairs.has(name));
  const clash = added.find(([name]) => namesOf(left.fields).includes(name));
  if (clash) throw refusal(`both tables have a column "${clash[0]}"`, "Rename or drop one of them before the join.");
  const values = [...own, ...added];
  return {
    op: "join",
    inputs: [left, right],
    fields: fieldsOf(values),
    how,
    condition,
    values: values.map(([, value]) => value),
  };
}

/** Columns are matched by name. */
export function union(first: Relation, others: readonly Relation[]): Relation {
  const all = [first, ...others];
  for (const other of others) for (const [name] of other.fields) typeOf(name, first.fields);
  const fields = first.fields.map(([name, type]) => {
    const widest = others.reduce((sofar, other) => {
      const common = commonType(sofar, typeOf(name, other.fields));
      if (common) return common;
      throw refusal(
        `the column "${name}" is ${sofar} in one table and ${typeOf(name, other.fields)} in another`,
        "Cast one of them.",
      );
    }, type);
    return [name, widest] as const;
  });
  const aligned = (input: Relation): Relation =>
    JSON.stringify(input.fields) === JSON.stringify(fields)
      ? input
      : select(
          input,
          fields.map(([name, type]) => [name, converted(columnOf(input, name), type)]),
        );
  return { op: "union", inputs: all.map(aligned), fields };
}
