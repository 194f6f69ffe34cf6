import { Step } from "../../steps/step.ts";
import type { Conventions } from "../../text/spellings.ts";
import type { Expression, SortKey } from "./expression.ts";
import { refusal } from "./refusal.ts";
import type { Fields } from "./types.ts";

/** The options of `readCsv`. */
export interface CsvOptions extends Conventions {
  /** Found by looking at the file, unless it is given. */
  readonly delimiter?: string;
  /** With `false`, the file's columns are the schema's, in order. */
  readonly header?: boolean;
  /** What stands for null besides an empty cell, such as `["NA"]`. */
  readonly nulls?: readonly string[];
  /** Columns that a file may lack, and that are then null. */
  readonly optional?: readonly string[];
}

/** `table` is a table's own step, `rows` a list or a stream of objects, and `spool` a file of rows that are checked already. */
export type Format = "table" | "parquet" | "csv" | "json" | "lines" | "rows" | "spool";

export interface Scan {
  readonly op: "scan";
  readonly format: Format;
  readonly source: Step<unknown>;
  readonly options: CsvOptions;
  /** Its rows come in an order that their columns do not tell. */
  readonly isOrdered?: true;
}

export type JoinKind = "inner" | "left" | "full" | "semi" | "anti";

/** What is done to the rows of a relation's inputs. Where there are `values`, there is one for each field. */
type Action =
  | Scan
  | { readonly op: "select"; readonly values: readonly Expression[] }
  | { readonly op: "filter"; readonly condition: Expression }
  | { readonly op: "explode"; readonly column: string }
  | { readonly op: "aggregate"; readonly keys: readonly string[]; readonly values: readonly Expression[] }
  | {
      readonly op: "join";
      readonly how: JoinKind;
      readonly condition: Expression;
      readonly values: readonly Expression[];
    }
  | { readonly op: "distinct" | "union" }
  | { readonly op: "sort"; readonly keys: readonly SortKey[] }
  | { readonly op: "limit"; readonly count: number }
  /** A gap holds a value, or the number of an input. */
  | { readonly op: "sql"; readonly text: readonly string[]; readonly gaps: readonly (Expression | number)[] };

/** One operation of a table's plan. It is part of a key as it stands, so its names and shape are for ever. */
export type Relation = Action & { readonly fields: Fields; readonly inputs: readonly Relation[] };

const MOST_OPERATIONS = 5000;

/** A plan, laid flat. */
export interface Plan {
  /** Each once, and after its inputs. The last is the result. */
  readonly relations: readonly Relation[];
  /** The steps that it reads, each with a name for reports. */
  readonly inputs: ReadonlyMap<Step<unknown>, string>;
  /** Its code, as a key has it. */
  readonly text: string;
}

export function planOf(root: Relation): Plan {
  const numbers = new Map<Relation, number>();
  const pending = [root];
  for (let relation = pending.at(-1); relation; relation = pending.at(-1)) {
    const next = relation.inputs.find((input) => !numbers.has(input));
    if (next) pending.push(next);
    else numbers.set(pending.pop() as Relation, numbers.size);
    if (numbers.size + pending.length > MOST_OPERATIONS)
      throw refusal(
        `a table can fuse at most ${MOST_OPERATIONS} operations`,
        "Store a part of it, or read many files as one table.",
      );
  }
  const relations = [...numbers.keys()];
  const inputs = new Map<Step<unknown>, string>();
  const counts = new Map<string, number>();
  const nameOf = (step: Step<unknown>, kind: string): string | undefined => {
    if (!inputs.has(step)) {
      counts.set(kind, (counts.get(kind) ?? 0) + 1);
      inputs.set(step, counts.get(kind) === 1 ? kind : `${kind} ${counts.get(kind)}`);
    }
    return inputs.get(step);
  };
  const flat = relations.map((relation) => ({
    ...relation,
    inputs: relation.inputs.map((input) => numbers.get(input)),
  }));
  const text = JSON.stringify(flat, function (this: Partial<Scan>, _, value: unknown) {
    if (value instanceof Step) return nameOf(value, this.format === "spool" ? "rows" : (this.format ?? "value"));
    const isRecord = typeof value === "object" && value !== null && !Array.isArray(value);
    return isRecord ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
  });
  return { relations, inputs, text };
}

/** The most operations of a plan that follow one another. */
export function longestChainOf({ relations }: Plan): number {
  const lengths = new Map<Relation, number>();
  let length = 0;
  for (const relation of relations) {
    length = 1 + relation.inputs.reduce((most, input) => Math.max(most, lengths.get(input) ?? 0), 0);
    lengths.set(relation, length);
  }
  return length;
}

/** What gives a relation's rows their order, if they have one. */
export function ordererOf(root: Relation): Relation | undefined {
  let relation = root;
  while (/^(select|filter|limit|explode)$/.test(relation.op)) relation = relation.inputs[0] as Relation;
  return relation.op === "sort" || (relation.op === "scan" && relation.isOrdered) ? relation : undefined;
}

/** The scans whose own order shows in a plan's result, or decides what a limit keeps. */
export function orderedScansOf({ relations }: Plan): Set<Relation> {
  const showing = relations.filter(({ op }, i) => op === "limit" || i === relations.length - 1);
  return new Set(showing.flatMap((relation) => ordererOf(relation) ?? []).filter(({ op }) => op === "scan"));
}

/** The order of a relation's rows, if it has one that its own columns still tell. */
export function visibleOrderOf(root: Relation): readonly SortKey[] | undefined {
  const path: Relation[] = [];
  let relation = root;
  for (; /^(select|filter|limit)$/.test(relation.op); relation = relation.inputs[0] as Relation) path.unshift(relation);
  if (relation.op !== "sort") return undefined;
  const keys = relation.keys.map((key) => {
    let { expression } = key as { expression: Expression | undefined };
    for (const step of path) {
      const name = expression?.op === "column" ? expression.name : undefined;
      const field =
        step.op === "select" &&
        step.fields[step.values.findIndex((value) => value.op === "column" && value.name === name)];
      if (field !== false) expression = field && { op: "column", name: field[0], type: field[1], side: 0 };
    }
    return expression?.op === "column" ? { ...key, expression } : undefined;
  });
  return keys.every((key) => key !== undefined) ? keys : undefined;
}
