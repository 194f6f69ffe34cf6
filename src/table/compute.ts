import { join } from "node:path";
import type { Attempt } from "../executors/attempt.ts";
import { redact } from "../executors/environment.ts";
import { attemptOf } from "../executors/run-function.ts";
import type { Context } from "../steps/function.ts";
import type { Step } from "../steps/step.ts";
import { TableHandle } from "../store/table-handle.ts";
import { UserError } from "../text/errors.ts";
import { DuckDbEngine } from "./duckdb/engine.ts";
import { type Engine, QueryError } from "./engine.ts";
import { type Canonical, canonical, Misfit, misfit } from "./plan/cells.ts";
import { longestChainOf, orderedScansOf, type Plan, type Relation, type Scan } from "./plan/relation.ts";
import { type DataType, type Fields, isDecimal } from "./plan/types.ts";
import { numbered } from "./read/numbered.ts";
import { type Reading, readingOf } from "./read/scan.ts";
import { SparkEngine } from "./spark/engine.ts";
import { Query } from "./sql/query.ts";

const HEAD = { rows: 5, columns: 50, characters: 80 };
/** More than this would not fit into one stored value. */
const MOST_COLLECTED = 1_000_000;
const SAFE_CHAIN = 250;

/** Gives a new path in a step's scratch folder at each call. */
export function pathsIn(context: Context): () => string {
  let count = 0;
  return () => join(context.dir, `.${++count}`);
}

/** What can be asked of one plan, on whichever engine the run has. */
export class Computation {
  readonly #engine: Engine;
  readonly #query: Query;
  readonly #fields: Fields;
  readonly #attempt: Attempt;

  constructor(engine: Engine, query: Query, fields: Fields, attempt: Attempt) {
    this.#engine = engine;
    this.#query = query;
    this.#fields = fields;
    this.#attempt = attempt;
  }

  async count(): Promise<number> {
    const [row] = await this.#engine.rows(this.#query.count, [["count", "bigint"]]);
    return Number(row?.count);
  }

  async first(count: number): Promise<Record<string, unknown>[]> {
    const check = (rowCount: number): void => {
      if (rowCount <= MOST_COLLECTED) return;
      throw new UserError(`the table has more than the ${MOST_COLLECTED} rows that can be collected`, {
        hint: "Give the table itself to a step, which reads it as a stream.",
      });
    };
    const rows = await this.#engine.rows(this.#query.first(Math.min(count, MOST_COLLECTED + 1)), this.#fields, check);
    check(rows.length);
    return rows;
  }

  async table(step: string): Promise<TableHandle> {
    const { cache, passEnv } = this.#attempt.settings;
    // Without a name it is not to be stored, so nobody will see its first rows.
    const name = cache === "ephemeral" ? undefined : step;
    const [engine, columns] = [this.#engine, this.#fields];
    const { parts, rowCount } = await engine.write(this.#query.stored, columns, name);
    const shown = columns.slice(0, HEAD.columns);
    const from =
      name !== undefined &&
      rowCount > 0 &&
      (await engine.open({ format: "parquet", files: parts.slice(0, 1), columns: shown }));
    const names = shown.map(([column]) => engine.dialect.identifier(column));
    const rows = from ? await engine.rows(`SELECT ${names.join(", ")} FROM ${from} LIMIT ${HEAD.rows}`, shown) : [];
    const cut = (text: string): string =>
      text.length > HEAD.characters ? `${text.slice(0, HEAD.characters).toWellFormed()}…` : text;
    const head = rows.map((row) =>
      shown.map(([column]) => (row[column] === null ? null : cut(redact(textOf(row[column]), passEnv)))),
    );
    return new TableHandle(parts, { columns, rowCount, head }, this.#attempt.views.place);
  }
}

function textOf(cell: unknown): string {
  return Array.isArray(cell)
    ? `[${cell.map(textOf).join(", ")}]`
    : cell instanceof Date
      ? String(cell.toJSON())
      : String(cell);
}

/**
 * DuckDB guards its stack with a depth of 1,000, and counts every operation against that. Only those that follow one
 * another use much stack, so a wide plan is given more room. A long one would crash the process, as raw SQL might.
 */
async function allowWidth(engine: DuckDbEngine, plan: Plan): Promise<void> {
  const { relations } = plan;
  if (relations.length <= SAFE_CHAIN || longestChainOf(plan) > SAFE_CHAIN || relations.some(({ op }) => op === "sql"))
    return;
  await engine.run(`SET max_expression_depth = ${1000 + relations.length}`);
}

/** DuckDB's own advice is to lift its guard. */
function inOwnWords(error: unknown): unknown {
  if (!(error instanceof QueryError && error.message.includes("Max expression depth"))) return error;
  return new UserError("the query nests deeper than DuckDB's limit of 1000 operations", {
    hint: "Store a part of the table, or give union all its tables in one call.",
    cause: error,
  });
}

/** Runs a plan, given the values of its inputs. */
export async function compute<T>(
  plan: Plan,
  values: Record<string, unknown>,
  context: Context,
  ask: (computation: Computation) => Promise<T>,
): Promise<T> {
  const attempt = attemptOf(context);
  const inputOf = (step: Step<unknown>): unknown => values[plan.inputs.get(step) as string];
  const boundValue = (step: Step<unknown>, type: DataType): Canonical => {
    try {
      const given = inputOf(step);
      const value = canonical(given, type);
      // A cell is rounded to its column, but a rate or a bound that is rounded gives another answer.
      if (isDecimal(type) && value !== null && Number(value) !== Number(given)) throw misfit(given, type);
      return value;
    } catch (error) {
      if (!(error instanceof Misfit)) throw error;
      throw new UserError(`the ${plan.inputs.get(step)} that it is given ${error.message}`, {
        hint: 'Say which type it has, as in lit(step, "double").',
      });
    }
  };
  const scratch = { path: pathsIn(context), signal: context.signal };
  const readings = new Map<Scan, Reading>();
  const ordered = orderedScansOf(plan);
  for (const relation of plan.relations) {
    if (relation.op !== "scan") continue;
    const reading = await readingOf(relation, inputOf(relation.source), scratch);
    readings.set(
      relation,
      ordered.has(relation) ? await numbered(reading, relation.fields, attempt, scratch.path) : reading,
    );
  }

  const engine = attempt.services.spark
    ? await SparkEngine.start(attempt)
    : await DuckDbEngine.start(attempt, scratch.path);
  const now = canonical(new Date(), "timestamp");
  const run = async (): Promise<T> => {
    const scans = new Map<Scan, string>();
    for (const [scan, { feed, select }] of readings) scans.set(scan, select(await engine.open(feed), engine.dialect));
    const query = new Query(plan, engine.dialect, {
      now,
      boundValue,
      ordered,
      scan: (scan) => scans.get(scan) as string,
    });
    return ask(new Computation(engine, query, (plan.relations.at(-1) as Relation).fields, attempt));
  };
  try {
    if (engine instanceof DuckDbEngine) await allowWidth(engine, plan);
    return await run().catch(async (error: unknown) => {
      const doubted = [...readings].filter(([, { fallBack }]) => fallBack);
      if (!(error instanceof QueryError) || doubted.length === 0) throw error;
      context.log("The engine failed, perhaps on irregular text. Reading that row by row, which is slower.");
      for (const [scan, reading] of doubted) readings.set(scan, (await reading.fallBack?.()) ?? reading);
      return run();
    });
  } catch (error) {
    throw inOwnWords(error);
  } finally {
    await engine.close();
  }
}
