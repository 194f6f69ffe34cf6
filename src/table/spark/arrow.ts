import { dateText, instantOf, unscaledText } from "../plan/cells.ts";
import { type DataType, digitsOf, type Fields, itemOf } from "../plan/types.ts";

const DAY = 86_400_000;

function cellOf(value: unknown, type: DataType): unknown {
  if (value === null || value === undefined) return null;
  const item = itemOf(type);
  if (item) return Array.from(value as Iterable<unknown>, (each) => cellOf(each, item));
  if (type === "date") return dateText((value as number) / DAY);
  if (type === "timestamp") return instantOf(value as bigint);
  const digits = digitsOf(type);
  return digits ? unscaledText(BigInt(value as bigint), digits[1]) : value;
}

/** The rows of one of Spark's batches, with 64-bit integers and decimals exact. */
export async function rowsOfBatch(data: Uint8Array, fields: Fields): Promise<Record<string, unknown>[]> {
  const { tableFromIPC } = await import("@uwdata/flechette");
  // The bytes are a view into a gRPC message, and typed arrays need them aligned.
  const table = tableFromIPC(new Uint8Array(data), { useBigInt: true, useDecimalInt: true, useBigIntTimestamp: true });
  const columns = fields.map((_, i) => Array.from(table.getChildAt(i)));
  return Array.from({ length: table.numRows }, (_, row) =>
    Object.fromEntries(fields.map(([name, type], i) => [name, cellOf(columns[i]?.[row], type)])),
  );
}
