import type {
  DuckDBDateValue,
  DuckDBDecimalValue,
  DuckDBListValue,
  DuckDBResult,
  DuckDBTimestampValue,
} from "@duckdb/node-api";
import type { TableHandle } from "../../store/table-handle.ts";
import { dateText, instantOf, unscaledText } from "../plan/cells.ts";
import { type DataType, type Fields, isDecimal, itemOf } from "../plan/types.ts";
import { duckdb, quoted } from "./dialect.ts";
import { connectReader, literalPath } from "./instance.ts";

type Rows = Record<string, unknown>[];

function converterOf(type: DataType): ((value: never) => unknown) | undefined {
  const item = itemOf(type);
  const convert = item && converterOf(item);
  if (item)
    return ({ items }: DuckDBListValue) =>
      items.map((each) => (each === null || !convert ? each : convert(each as never)));
  if (type === "date") return ({ days }: DuckDBDateValue) => dateText(days);
  if (type === "timestamp") return ({ micros }: DuckDBTimestampValue) => instantOf(micros);
  return isDecimal(type) ? ({ value, scale }: DuckDBDecimalValue) => unscaledText(value, scale) : undefined;
}

/** The rows of a result, a chunk at a time. */
export async function* batchesOf(result: DuckDBResult, fields: Fields): AsyncGenerator<Rows> {
  const blank = Object.fromEntries(fields.map(([name]) => [name, null]));
  for (let chunk = await result.fetchChunk(); chunk?.rowCount; chunk = await result.fetchChunk()) {
    const rows: Rows = Array.from({ length: chunk.rowCount }, () => ({ ...blank }));
    for (const [column, [name, type]] of fields.entries()) {
      const [vector, convert] = [chunk.getColumnVector(column), converterOf(type)];
      rows.forEach((row, i) => {
        const value = vector.getItem(i);
        row[name] = value === null || !convert ? value : convert(value as never);
      });
    }
    yield rows;
  }
}

export function parquetSql(paths: readonly string[]): string {
  return `read_parquet([${paths.map((path) => quoted(literalPath(path))).join(", ")}], hive_partitioning = false, union_by_name = true)`;
}

/** A timestamp as ISO 8601, with all its digits. */
export function exactTimeSql(value: string, type: DataType): string {
  const iso = (time: string): string => `regexp_replace(strftime(${time}, '%Y-%m-%dT%H:%M:%S.%f'), '000$', '') || 'Z'`;
  return type === "timestamp" ? iso(value) : type === "timestamp[]" ? duckdb.transform(value, iso) : value;
}

/** Reads a table part by part, so that only one has to be on this machine. With `exactTimes`, timestamps are text. */
export async function* readTable(table: TableHandle, exactTimes = false): AsyncGenerator<Rows> {
  const fields = table.facts.columns as Fields;
  const columns = fields.map(([name, type]) =>
    exactTimes ? exactTimeSql(duckdb.identifier(name), type) : duckdb.identifier(name),
  );
  const given: Fields = exactTimes
    ? fields.map(([name, type]) => [name, type.replace("timestamp", "string") as DataType])
    : fields;
  const connection = await connectReader();
  let count = 0;
  try {
    for (const part of table.allBytes()) {
      const result = await connection.stream(`SELECT ${columns.join(", ")} FROM ${parquetSql([await part.locate()])}`);
      for await (const rows of batchesOf(result, given)) {
        count += rows.length;
        yield rows;
      }
      await part.confirm();
    }
  } finally {
    connection.closeSync();
  }
  // A stream of DuckDB's that meets a fault just ends.
  if (count !== table.rowCount) throw new Error(`only ${count} of a table's ${table.rowCount} rows could be read`);
}
