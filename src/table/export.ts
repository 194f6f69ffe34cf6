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

/** All that a reader trims, in syntax that RE2 and JavaScript share. */
const SPACE = "[\\s\\v\\p{Z}\ufeff]";

function jsonSql(value: string, type: DataType): string {
  // As a JSON number, a decimal would go through a double, and JSON has no NaN.
  if (isDecimal(type)) return duckdb.cast(value, type, "string", "CAST");
  if (type === "double")
    return `CASE WHEN isfinite(${value}) THEN to_json(${value}) ELSE to_json(${duckdb.cast(value, type, "string", "CAST")}) END`;
  if (type.endsWith("[]")) return duckdb.transform(value, (item) => jsonSql(item, type.slice(0, -2) as DataType));
  return exactTimeSql(value, type);
}

function textSql(column: string, type: DataType): string {
  const value = duckdb.identifier(column);
  return isDecimal(type) ? jsonSql(value, type) : exactTimeSql(value, type);
}

/** DuckDB's own writer leaves spaces around a cell unquoted, where a reader drops them. So each line is made here. */
function csvSql(fields: Fields, delimiter: string): string {
  const needsQuotes = String.raw`^$|["\r\n]|^${SPACE}|${SPACE}$`;
  const cells = fields.map(([column, type]) => {
    const text = `CAST(${textSql(column, type)} AS VARCHAR)`;
    const isSpecial = `regexp_matches(${text}, ${quoted(needsQuotes)}) OR contains(${text}, ${quoted(delimiter)})`;
    return `CASE WHEN ${isSpecial} THEN '"' || replace(${text}, '"', '""') || '"' ELSE coalesce(${text}, '') END`;
  });
  const header = fields.map(([column]) =>
    new RegExp(needsQuotes, "u").test(column) || column.includes(delimiter)
      ? `"${column.replaceAll('"', '""')}"`
      : column,
  );
  return `concat_ws(${quoted(delimiter)}, ${cells.join(", ")}) AS ${duckdb.identifier(header.join(delimiter))}`;
}

/** The columns to select, and the options of `COPY`. */
function copySql(fields: Fields, format: TextFormat): [columns: string, options: string] {
  const verbatim = "FORMAT csv, QUOTE '', ESCAPE ''";
  if (format.kind === "csv") return [csvSql(fields, format.delimiter), `${verbatim}, HEADER true`];
  const columns = fields.map(([column, type]) => {
    const name = duckdb.identifier(column);
    return `${format.kind === "jsonl" ? jsonSql(name, type) : textSql(column, type)} AS ${name}`;
  });
  return [columns.join(", "), format.kind === "jsonl" ? "FORMAT json" : `${verbatim}, HEADER false`];
}

/** Writes a table as one text file. DuckDB does it whichever engine made the table, so the spelling is the same. */
export async function exportTable(
  table: TableHandle,
  format: TextFormat,
  name: string,
  context: Context,
): Promise<File> {
  const fields = table.facts.columns as Fields;
  const [columns, options] = copySql(fields, format);
  const engine = await DuckDbEngine.start(attemptOf(context), pathsIn(context));
  try {
    const from = await engine.open({ format: "parquet", files: table.allBytes(), columns: fields });
    await engine.run(`COPY (SELECT ${columns} FROM ${from}) TO ${quoted(`${context.dir}/${name}`)} (${options})`);
    return context.file(name);
  } finally {
    await engine.close();
  }
}
