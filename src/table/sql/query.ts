import type { Plan, Relation, Scan } from "../plan/relation.ts";
import { type Fields, namesOf } from "../plan/types.ts";
import type { Dialect } from "./dialect.ts";
import { Expressions, orderSql, type Scope } from "./expressions.ts";

/*
 * A plan becomes a chain of common table expressions. Within it, columns are c0, c1 and so on, so that the user's
 * names stand only at its ends. A sort adds its keys as o0, o1, which are carried along until an order shows.
 */

/** What is known of a plan only when it runs. */
export interface Bindings extends Pick<Scope, "boundValue" | "now"> {
  /** A query with a scan's columns as c0, c1 and so on. */
  scan(scan: Scan): string;
  /** The scans that also have each row's position, as o0. */
  readonly ordered: ReadonlySet<Relation>;
}

interface Compiled {
  readonly name: string;
  readonly fields: Fields;
  readonly order: readonly { readonly descending: boolean; readonly nullsFirst: boolean }[];
}

export function aliased(values: readonly string[], prefix = "c"): string[] {
  return values.map((value, i) => `${value} AS ${prefix}${i}`);
}

const visibleOf = ({ fields }: Pick<Compiled, "fields">): string[] => fields.map((_, i) => `c${i}`);
const hiddenOf = ({ order }: Compiled): string[] => order.map((_, i) => `o${i}`);

/** Ties, and rows that were never sorted, go by their columns from left to right, so that both engines agree. */
function orderBy(input: Compiled): string {
  const keys = input.order.map((key, i) => orderSql(`${input.name}.o${i}`, key));
  return `ORDER BY ${[...keys, ...visibleOf(input).map((column) => orderSql(`${input.name}.${column}`))].join(", ")}`;
}

/** The SQL of one plan for one engine. */
export class Query {
  readonly #dialect: Dialect;
  readonly #bindings: Bindings;
  readonly #compiled = new Map<Relation, Compiled>();
  readonly #with: string;
  readonly #result: Compiled;

  constructor({ relations }: Plan, dialect: Dialect, bindings: Bindings) {
    this.#dialect = dialect;
    this.#bindings = bindings;
    const definitions = relations.map((relation, i) => {
      const [sql, order = []] = this.#define(relation);
      this.#compiled.set(relation, { name: `headrace_${i}`, fields: relation.fields, order });
      return `headrace_${i} AS (${sql})`;
    });
    this.#with = `WITH ${definitions.join(",\n")}\n`;
    this.#result = this.#compiled.get(relations.at(-1) as Relation) as Compiled;
  }

  /** Every row, with the columns' own names, as it goes into Parquet. It is in order only if it was sorted. */
  get stored(): string {
    const { name, fields, order } = this.#result;
    const columns = fields.map(
      ([column, type], i) => `${this.#dialect.stored(`${name}.c${i}`, type)} AS ${this.#dialect.identifier(column)}`,
    );
    return `${this.#with}SELECT ${columns.join(", ")} FROM ${name} ${order.length > 0 ? orderBy(this.#result) : ""}`;
  }

  get count(): string {
    return `${this.#with}SELECT count(*) AS c0 FROM ${this.#result.name}`;
  }

  first(limit: number): string {
    return `${this.#with}SELECT ${visibleOf(this.#result).join(", ")} FROM ${this.#result.name} ${orderBy(this.#result)} LIMIT ${limit}`;
  }

  #expressions(inputs: readonly Compiled[]): Expressions {
    const prefixes = inputs.length === 2 ? ["a", "b"] : inputs.map(({ name }) => name);
    const numbers = inputs.map(({ fields }) => new Map(fields.map(([name], i) => [name, i])));
    return new Expressions(this.#dialect, {
      ...this.#bindings,
      column: (name, side) => `${prefixes[side]}.c${numbers[side]?.get(name)}`,
      columns: visibleOf(inputs[0] ?? { fields: [] }).map((column) => `${prefixes[0]}.${column}`),
    });
  }

  #define(relation: Relation): [sql: string, order?: Compiled["order"]] {
    if (relation.op === "scan")
      return [
        this.#bindings.scan(relation),
        this.#bindings.ordered.has(relation) ? [{ descending: false, nullsFirst: true }] : [],
      ];
    const inputs = relation.inputs.map((input) => this.#compiled.get(input) as Compiled);
    const { sql } = this.#expressions(inputs);
    if (relation.op === "sql") return [this.#raw(relation, inputs, sql)];

    const input = inputs[0] as Compiled;
    const [visible, hidden] = [visibleOf(input), hiddenOf(input)];
    const from = (columns: readonly string[], { name } = input): string => `SELECT ${columns.join(", ")} FROM ${name}`;
    switch (relation.op) {
      case "select":
        return [from([...aliased(relation.values.map(sql)), ...hidden]), input.order];
      case "filter":
        return [`${from(["*"])} WHERE ${sql(relation.condition)}`, input.order];
      case "explode": {
        const at = namesOf(input.fields).indexOf(relation.column);
        return [
          from([...visible.with(at, `${this.#dialect.explode(`${input.name}.c${at}`)} AS c${at}`), ...hidden]),
          input.order,
        ];
      }
      case "sort":
        return [
          from([
            ...visible,
            ...aliased(
              relation.keys.map(({ expression }) => sql(expression)),
              "o",
            ),
          ]),
          relation.keys,
        ];
      case "limit":
        return [`${from(["*"])} ${orderBy(input)} LIMIT ${relation.count}`, input.order];
      case "distinct":
        return [`SELECT DISTINCT ${visible.join(", ")} FROM ${input.name}`];
      case "union":
        return [inputs.map((each) => from(visible, each)).join(" UNION ALL ")];
      case "aggregate": {
        const values = relation.values.map(sql);
        const keys = values.slice(0, relation.keys.length);
        return [`${from(aliased(values))}${keys.length > 0 ? ` GROUP BY ${keys.join(", ")}` : ""}`];
      }
      case "join": {
        const { how, values, condition } = relation;
        const kind = how === "semi" || how === "anti" ? this.#dialect.joins[how] : how.toUpperCase();
        return [`${from(aliased(values.map(sql)))} AS a ${kind} JOIN ${inputs[1]?.name} AS b ON ${sql(condition)}`];
      }
    }
  }

  #raw({ text, gaps, fields }: Relation & { op: "sql" }, inputs: readonly Compiled[], sql: Expressions["sql"]): string {
    const { identifier, type } = this.#dialect;
    const named = ({ name, fields }: Compiled): string =>
      `(SELECT ${fields.map(([column], i) => `${name}.c${i} AS ${identifier(column)}`).join(", ")} FROM ${name})`;
    const filled = gaps.map((gap) => (typeof gap === "number" ? named(inputs[gap] as Compiled) : `(${sql(gap)})`));
    const body = text
      .map((piece, i) => piece + (filled[i] ?? ""))
      .join("")
      .replace(/;\s*$/, "");
    const columns = fields.map(([name, declared]) => `CAST(q.${identifier(name)} AS ${type(declared)})`);
    return `SELECT ${aliased(columns).join(", ")} FROM (${body}\n) AS q`;
  }
}
