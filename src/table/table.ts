import { rmSync } from "node:fs";
import { attemptOf } from "../executors/run-function.ts";
import type { Context } from "../steps/function.ts";
import type { Dir, File } from "../steps/handles.ts";
import { DEFAULTS } from "../steps/settings.ts";
import type { FunctionSpec } from "../steps/spec.ts";
import { Step } from "../steps/step.ts";
import { TableHandle } from "../store/table-handle.ts";
import { safeName } from "../store/workspace.ts";
import { kindOf } from "../text/errors.ts";
import { callerOf, type Site } from "../text/site.ts";
import { type Columns, called, columnsIn, conditionOf, named } from "./callbacks.ts";
import type { Computation } from "./compute.ts";
import { readTable } from "./duckdb/rows.ts";
import { exportTable, type TextFormat } from "./export.ts";
import * as build from "./plan/build.ts";
import { checkOptionNames, readDelimiter, refusal, wholeNumber } from "./plan/refusal.ts";
import { type JoinKind, ordererOf, type Relation, visibleOrderOf } from "./plan/relation.ts";
import { sample } from "./plan/sample.ts";
import { itemOf, type List, namesOf, type Row, readSchema, type Schema, typeOf } from "./plan/types.ts";
import { spoolRows } from "./read/rows.ts";
import { builtInSpec, headingOf, planSpec, scanOfSpool, spoolFile, type TableOptions, tableSpec } from "./steps.ts";
import type { Flat, Item, Merged, Typed, TypesOf, Value } from "./typing.ts";
import { type Order, sortKeysOf } from "./window.ts";

TableHandle.read = readTable;

/** What a step gets for a table: a folder of Parquet files, which is also a stream of rows. */
export interface TableData<S> extends Dir, AsyncIterable<Row<S>> {
  readonly schema: S;
  readonly rowCount: number;
  /** The rows, a few thousand at a time, which is faster than one by one. */
  batches(): AsyncIterable<Row<S>[]>;
}

/** Some rows, and how many the whole table has. */
export interface Counted<S> {
  readonly rows: Row<S>[];
  readonly count: number;
}

export interface Grouped<S, Key extends keyof S> {
  /** One row for each group, with its keys and these values. */
  aggregate<const V extends Values>(values: (columns: Columns<S>) => V): Table<Merged<Pick<S, Key>, TypesOf<V>>>;
}

type Name<S> = keyof S & string;
type Values = Readonly<Record<string, Value>>;
type Sorting<S> = Name<S> | readonly Name<S>[] | ((columns: Columns<S>) => Order);
type Renamed<S, Names> = { readonly [Old in keyof S as Old extends keyof Names ? Names[Old] & string : Old]: S[Old] };
type Joined<S, T, How> = How extends "semi" | "anti" ? S : Flat<S & Omit<T, keyof S>>;
type Rows<S> = Iterable<Partial<Row<S>>> | AsyncIterable<Partial<Row<S>>>;

/** The plan of a table. */
export let relationOf: (table: unknown, of: string) => Relation;

/**
 * A lazy, typed table. Its operations fuse into one query, up to a `store`. As the input of a step it is a
 * {@link TableData}.
 */
export class Table<S = Schema> extends Step<TableData<S>> {
  readonly #relation: Relation;
  readonly #site: Site;

  static {
    relationOf = (table, of) => {
      if (table instanceof Table) return table.#relation;
      throw refusal(
        `${of} needs a table, but was given ${kindOf(table)}`,
        "For a step that gives Parquet files, use readParquet.",
      );
    };
  }

  /** With a spec it is a step of its own, and `relation` is how that one's result is read. */
  constructor(relation: Relation | ((table: Step<unknown>) => Relation), site: Site, spec?: FunctionSpec) {
    super(
      spec ??
        (() => tableSpec({ name: "table", settings: { ...DEFAULTS, cache: "ephemeral" }, site }, relation as Relation)),
    );
    this.#relation = typeof relation === "function" ? relation(this) : relation;
    this.#site = site;
  }

  #next<T>(relation: Relation): Table<T> {
    return new Table(relation, this.#site);
  }

  get schema(): S {
    return Object.fromEntries(this.#relation.fields) as S;
  }

  /** Keeps some columns by name, or makes all anew. */
  select<const Kept extends Name<S>>(...names: Kept[]): Table<Flat<Pick<S, Kept>>>;
  select<const V extends Values>(values: (columns: Columns<S>) => V): Table<Flat<TypesOf<V>>>;
  select(...what: (string | ((columns: Columns<S>) => unknown))[]): Table<unknown> {
    const [relation, first] = [this.#relation, what[0]];
    const byName = (): build.Named => (what as string[]).map((name) => [name, build.columnOf(relation, name)]);
    return this.#next(
      build.select(relation, typeof first === "function" ? named(first, relation, "select") : byName()),
    );
  }

  /** Adds columns. One that has the name of an old one takes its place. */
  withColumns<const V extends Values>(values: (columns: Columns<S>) => V): Table<Merged<S, TypesOf<V>>> {
    const relation = this.#relation;
    return this.#next(
      build.select(relation, [...new Map([...build.columnsOf(relation), ...named(values, relation, "withColumns")])]),
    );
  }

  /** Takes `{ old: "new" }`. */
  rename<const Names extends { readonly [Old in Name<S>]?: string }>(
    names: Names & Record<Exclude<keyof Names, keyof S>, never>,
  ): Table<Flat<Renamed<S, Names>>> {
    const given = new Map(Object.entries(names));
    for (const name of given.keys()) typeOf(name, this.#relation.fields);
    return this.#next(
      build.select(
        this.#relation,
        build.columnsOf(this.#relation).map(([name, column]) => [String(given.get(name) ?? name), column]),
      ),
    );
  }

  drop<const Dropped extends Name<S>>(...names: Dropped[]): Table<Flat<Omit<S, Dropped>>> {
    for (const name of names) typeOf(name, this.#relation.fields);
    return this.#next(
      build.select(
        this.#relation,
        build.columnsOf(this.#relation).filter(([name]) => !names.includes(name as Dropped)),
      ),
    );
  }

  /** Keeps the rows where the condition is true, and so not those where it is null. */
  filter(condition: (columns: Columns<S>) => Typed<"boolean">): Table<S> {
    return this.#next(
      build.filter(this.#relation, conditionOf(called(condition, "filter", columnsIn(this.#relation)), "filter")),
    );
  }

  /** One row for each item of a list. A row whose list is empty or null is dropped. */
  explode<const Of extends { [N in Name<S>]: S[N] extends List ? N : never }[Name<S>]>(
    name: Of,
  ): Table<Flat<{ [N in keyof S]: N extends Of ? Item<S[N]> : S[N] }>> {
    return this.#next(build.explode(this.#relation, name));
  }

  distinct(): Table<S> {
    return this.#next({ op: "distinct", inputs: [this.#relation], fields: this.#relation.fields });
  }

  groupBy<const Key extends Name<S>>(...keys: Key[]): Grouped<S, Key> {
    const relation = this.#relation;
    for (const key of keys) typeOf(key, relation.fields);
    return { aggregate: (values) => this.#next(build.aggregate(relation, keys, named(values, relation, "aggregate"))) };
  }

  /** One row for the whole table. */
  aggregate<const V extends Values>(values: (columns: Columns<S>) => V): Table<Flat<TypesOf<V>>> {
    return this.#next(build.aggregate(this.#relation, [], named(values, this.#relation, "aggregate")));
  }

  /**
   * `on` is the columns that both tables have, or a condition. `how` is `"inner"` by default.
   *
   * @example
   * orders.join(customers, { on: "customer", how: "left" })
   */
  join<T, const How extends JoinKind = "inner">(
    other: Table<T>,
    options: {
      readonly on: Name<S | T> | readonly Name<S | T>[] | ((left: Columns<S>, right: Columns<T>) => Typed<"boolean">);
      readonly how?: How;
    },
  ): Table<Joined<S, T, How>> {
    const [left, right] = [this.#relation, relationOf(other, "join")];
    checkOptionNames(options, ["on", "how"], "join");
    const { on, how = "inner" } = options;
    const condition =
      typeof on === "function"
        ? conditionOf(called(on, "join", columnsIn(left), columnsIn(right, 1)), "join")
        : ([on ?? []].flat() as string[]);
    return this.#next(build.join(left, right, how, condition));
  }

  /** All the rows of all the tables, which have the same columns in any order. */
  union(...others: readonly Table<S>[]): Table<S> {
    return this.#next(
      build.union(
        this.#relation,
        others.map((other) => relationOf(other, "union")),
      ),
    );
  }

  /**
   * Ascending with nulls first, unless a callback says otherwise.
   *
   * @example
   * sales.sort((c) => [c.total.desc(), c.name])
   */
  sort(by: Sorting<S>): Table<S> {
    const columns = columnsIn<S>(this.#relation);
    const order =
      typeof by === "function" ? called(by, "sort", columns) : ([by].flat() as Name<S>[]).map((name) => columns[name]);
    return this.#next(build.sort(this.#relation, sortKeysOf(order)));
  }

  limit(count: number): Table<S> {
    return this.#next({
      op: "limit",
      inputs: [this.#relation],
      fields: this.#relation.fields,
      count: wholeNumber(count, "a limit", 0),
    });
  }

  /** About a fraction of the rows, by a hash of the seed and of the columns in `by`, which is all of them by default. */
  sample(
    fraction: number,
    options: { readonly seed?: string | number; readonly by?: readonly Name<S>[] } = {},
  ): Table<S> {
    checkOptionNames(options, ["seed", "by"], "sample");
    return this.#next(
      sample(this.#relation, fraction, options.seed ?? 0, options.by ?? namesOf(this.#relation.fields)),
    );
  }

  /** Passes the rows through a function, which runs in Node whatever the engine is. It is an ephemeral step by default. */
  mapBatches<const T extends Schema>(
    name: string,
    schema: T,
    fn: (rows: Row<S>[], context: Context) => Rows<T> | Promise<Rows<T>>,
    options: TableOptions = {},
  ): Table<Flat<T>> {
    const heading = headingOf(name, { cache: "ephemeral", ...options }, callerOf(Table.prototype.mapBatches));
    const fields = readSchema(schema);
    if (typeof fn !== "function") throw refusal(`mapBatches needs a function, but was given ${kindOf(fn)}`);
    const spec = builtInSpec(
      heading,
      { table: this },
      { plan: () => `batches ${JSON.stringify(fields)}`, callback: fn },
      ({ table }, context) => {
        const mapped = async function* (): AsyncGenerator<unknown> {
          for await (const rows of (table as TableData<S>).batches()) yield fn(rows, context);
        };
        const { onRelease, scratch } = attemptOf(context);
        onRelease(() => rmSync(scratch, { recursive: true, force: true }));
        return spoolFile(spoolRows(mapped(), fields, name), context);
      },
    );
    return new Table(scanOfSpool(spec, fields, ordererOf(this.#relation) !== undefined), heading.site);
  }

  /** Makes the table a step of its own, whose result is kept as Parquet. With `cache: "ephemeral"` it is only computed once. */
  store(name: string, options: TableOptions = {}): Table<S> {
    const heading = headingOf(name, options, callerOf(Table.prototype.store));
    const [{ fields }, order] = [this.#relation, visibleOrderOf(this.#relation)];
    const read = (source: Step<unknown>): Relation => {
      const scan: Relation = { op: "scan", format: "table", source, options: {}, fields, inputs: [] };
      // Spark does not read a table's parts in order.
      if (order) return build.sort(scan, order);
      return ordererOf(this.#relation) ? { ...scan, isOrdered: true } : scan;
    };
    return new Table(read, heading.site, tableSpec(heading, this.#relation));
  }

  #ask<T>(
    name: string,
    options: TableOptions,
    site: Site,
    question: string,
    ask: (computation: Computation) => Promise<unknown>,
  ): Step<T> {
    return new Step(planSpec(headingOf(name, options, site), this.#relation, question, ask));
  }

  #take<T>(count: number, isCounted: boolean, name: string, options: TableOptions, site: Site): Step<T> {
    if (count !== Number.POSITIVE_INFINITY) wholeNumber(count, "the number of rows", 0);
    return this.#ask(name, options, site, `take ${count} ${isCounted}`, async (computation) => {
      const rows = await computation.first(count);
      return isCounted ? { rows, count: rows.length < count ? rows.length : await computation.count() } : rows;
    });
  }

  count(name = "count", options: TableOptions = {}): Step<number> {
    return this.#ask(name, options, callerOf(Table.prototype.count), "count", (computation) => computation.count());
  }

  /** All the rows. Those that no sort has put in order go by their columns, from left to right. */
  collect(name = "collect", options: TableOptions = {}): Step<Row<S>[]> {
    return this.#take(Number.POSITIVE_INFINITY, false, name, options, callerOf(Table.prototype.collect));
  }

  collectWithCount(name = "collect", options: TableOptions = {}): Step<Counted<S>> {
    return this.#take(Number.POSITIVE_INFINITY, true, name, options, callerOf(Table.prototype.collectWithCount));
  }

  /** The first rows that {@link collect} would give. */
  take(count: number, name = "take", options: TableOptions = {}): Step<Row<S>[]> {
    return this.#take(count, false, name, options, callerOf(Table.prototype.take));
  }

  takeWithCount(count: number, name = "take", options: TableOptions = {}): Step<Counted<S>> {
    return this.#take(count, true, name, options, callerOf(Table.prototype.takeWithCount));
  }

  takeOrdered(count: number, by: Sorting<S>, name = "take", options: TableOptions = {}): Step<Row<S>[]> {
    return this.sort(by).#take(count, false, name, options, callerOf(Table.prototype.takeOrdered));
  }

  takeOrderedWithCount(count: number, by: Sorting<S>, name = "take", options: TableOptions = {}): Step<Counted<S>> {
    return this.sort(by).#take(count, true, name, options, callerOf(Table.prototype.takeOrderedWithCount));
  }

  /** The rows, for a function step or for `each`. They are in order only if the table is sorted. */
  stream(): Step<AsyncIterable<Row<S>>> {
    return this;
  }

  #export(format: TextFormat, name: string, options: TableOptions, site: Site, own?: string[]): Step<File> {
    const extension = format.kind === "csv" && format.delimiter === "\t" ? "tsv" : format.kind;
    const run: FunctionSpec["run"] = ({ table }, context) =>
      exportTable(table as TableHandle, format, `${safeName(name)}.${extension}`, context);
    return new Step(
      builtInSpec(headingOf(name, options, site, own), { table: this }, { plan: () => JSON.stringify(format) }, run),
    );
  }

  /** One file with a header. */
  toCsv(name: string, options: TableOptions & { readonly delimiter?: string } = {}): Step<File> {
    const list = this.#relation.fields.find(([, type]) => itemOf(type));
    if (list) throw refusal(`CSV cannot hold the list "${list[0]}"`, "Join or explode it, or use toJsonLines.");
    return this.#export(
      { kind: "csv", delimiter: readDelimiter(options.delimiter ?? ",") },
      name,
      options,
      callerOf(Table.prototype.toCsv),
      ["delimiter"],
    );
  }

  toJsonLines(name: string, options: TableOptions = {}): Step<File> {
    return this.#export({ kind: "jsonl" }, name, options, callerOf(Table.prototype.toJsonLines));
  }

  /** For a table of one string column. */
  toLines(name: string, options: TableOptions = {}): Step<File> {
    const { fields } = this.#relation;
    if (fields.length > 1 || fields[0]?.[1] !== "string")
      throw refusal("toLines needs a table of one string column", "Make that with select.");
    return this.#export({ kind: "txt" }, name, options, callerOf(Table.prototype.toLines));
  }
}
