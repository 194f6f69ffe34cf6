import type { FileHandle } from "../../store/handles.ts";
import { messageOf, UserError } from "../../text/errors.ts";
import { suggest } from "../../text/suggest.ts";
import { quoted } from "../duckdb/dialect.ts";
import { literalPath, withReader } from "../duckdb/instance.ts";
import { type DataType, digitsOf, type Fields, itemOf } from "../plan/types.ts";

const TYPES: readonly (readonly [DataType, RegExp])[] = [
  ["boolean", /^BOOLEAN$/],
  ["int", /^(U?(TINY|SMALL)INT|INTEGER)$/],
  ["bigint", /^(UINTEGER|BIGINT)$/],
  ["double", /^(FLOAT|DOUBLE)$/],
  ["string", /^(VARCHAR|JSON)$/],
  ["date", /^DATE$/],
  ["timestamp", /^TIMESTAMP/],
];

/** Our name for one of DuckDB's types, or else its own. */
function ourType(type: string): string {
  if (type.endsWith("[]")) return `${ourType(type.slice(0, -2))}[]`;
  return TYPES.find(([, pattern]) => pattern.test(type))?.[0] ?? type.toLowerCase();
}

function fits(found: string, wanted: DataType): boolean {
  const item = itemOf(wanted);
  if (item) return found.endsWith("[]") && fits(found.slice(0, -2), item);
  const [has, holds] = [digitsOf(found), digitsOf(wanted)];
  if (has && holds) return has[1] <= holds[1] && has[0] - has[1] <= holds[0] - holds[1];
  return found === wanted || (found === "int" && (wanted === "bigint" || wanted === "double"));
}

/** Refuses a file that lacks a column, or that has one which its declared type cannot hold. */
export function checkParquet(files: readonly FileHandle[], fields: Fields): Promise<void> {
  return withReader(async (connection) => {
    for (const file of files) {
      const place = file.relativePath ?? file.name;
      const sql = `DESCRIBE FROM read_parquet(${quoted(literalPath(await file.bytes.locate()))}, hive_partitioning = false)`;
      const described = await connection.runAndReadAll(sql).catch((cause: unknown) => {
        throw new UserError("this is not a whole Parquet file", {
          place,
          hint: messageOf(cause).split("\n")[0],
          cause,
        });
      });
      const types = new Map(described.getRows().map(([name, type]) => [String(name), ourType(String(type))]));
      for (const [name, type] of fields) {
        const found = types.get(name);
        if (found === undefined)
          throw new UserError(`there is no column "${name}"`, { place, hint: suggest(name, types.keys()) });
        if (!fits(found, type))
          throw new UserError(`the column "${name}" is of type ${found}, and not ${type}`, {
            place,
            hint: "Declare it as it is, and then cast it.",
          });
      }
    }
  });
}
