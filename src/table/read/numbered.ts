import type { Attempt } from "../../executors/attempt.ts";
import { duckdb } from "../duckdb/dialect.ts";
import { DuckDbEngine } from "../duckdb/engine.ts";
import type { Fields } from "../plan/types.ts";
import { aliased } from "../sql/query.ts";
import type { Reading } from "./scan.ts";

/** A copy of some rows with each one's position as `o0`. DuckDB makes it, since Spark does not read in order. */
export async function numbered(
  reading: Reading,
  fields: Fields,
  attempt: Attempt,
  path: () => string,
): Promise<Reading> {
  const engine = await DuckDbEngine.start(attempt, path);
  try {
    const rows = reading.select(await engine.open(reading.feed), duckdb);
    const cells = aliased(fields.map(([, type], i) => duckdb.stored(`c${i}`, type)));
    const columns: Fields = [...fields.map(([, type], i) => [`c${i}`, type] as const), ["o0", "bigint"]];
    return {
      feed: {
        format: "parquet",
        files: [(await engine.spill(`SELECT ${cells}, row_number() OVER () AS o0 FROM (${rows})`)).part],
        columns,
      },
      select: (from, { type }) =>
        `SELECT ${columns.map(([name, own]) => `CAST(${name} AS ${type(own)}) AS ${name}`)} FROM ${from}`,
    };
  } finally {
    await engine.close();
  }
}
