import { attemptOf } from "../executors/run-function.ts";
import type { Context } from "../steps/function.ts";
import type { File } from "../steps/handles.ts";
import type { TableHandle } from "../store/table-handle.ts";
import { pathsIn } from "./compute.ts";
import { duckdb, quoted } from "./duckdb/dialect.ts";
import { DuckDbEngine } from "./duckdb/engine.ts";
import { exactTimeSql } from "./duckdb/rows.ts";
import { type DataType, type Fields, isDecimal } from "./plan/types.ts";

export type TextFormat = { readonly kind: "csv"; readonly delimiter: string } | { readonly kind: "jsonl" | "txt" };

function jsonSql(value: string, type: DataType): string {
  // As a JSON number, a decimal would go through a double, and JSON has no NaN.
  if (isDecimal(type)) return duckdb.cast(value, type, "string", "CAST");
  if (type === "double")
    return `CASE WHEN isfinite(${value}) THEN to_json(${value}) ELSE to_json(${duckdb.cast(value, type, "string", "CAST")}) END`;
  if (type.endsWith("[]")) return duckdb.transform(value, (item) => jsonSql(item, type.slice(0, -2) as DataType));
  return exactTimeSql(value, type);
}

/** Writes a table as one text file. DuckDB does it whichever engine made the table, so the spelling is the same. */
export async function exportTable(
  table: TableHandle,
  format: TextFormat,
  name: string,
  context: Context,
): Promise<File> {
  const fields = table.facts.columns as Fields;
  const columns = fields.map(([column, type]) => {
    const value = duckdb.identifier(column);
    const text =
      format.kind === "jsonl"
        ? jsonSql(value, type)
        : isDecimal(type)
          ? jsonSql(value, type)
          : exactTimeSql(value, type);
    return `${text} AS ${value}`;
  });
  // Spaces around a cell count only within quotes.
  const texts = fields.flatMap(([column, type]) => (type === "string" ? [duckdb.identifier(column)] : []));
  const quoting = texts.length > 0 ? `, FORCE_QUOTE (${texts.join(", ")})` : "";
  const options = {
    csv: `FORMAT csv, HEADER true, DELIMITER ${quoted("delimiter" in format ? format.delimiter : "")}${quoting}`,
    jsonl: "FORMAT json",
    txt: "FORMAT csv, HEADER false, QUOTE '', ESCAPE ''",
  }[format.kind];
  const engine = await DuckDbEngine.start(attemptOf(context), pathsIn(context));
  try {
    const from = await engine.open({ format: "parquet", files: table.allBytes(), columns: fields });
    await engine.run(
      `COPY (SELECT ${columns.join(", ")} FROM ${from}) TO ${quoted(`${context.dir}/${name}`)} (${options})`,
    );
    return context.file(name);
  } finally {
    await engine.close();
  }
}
