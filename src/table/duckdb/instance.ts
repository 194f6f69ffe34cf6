import type { DuckDBConnection, DuckDBInstance } from "@duckdb/node-api";

/** Nothing is downloaded, and nothing depends on the machine's time zone. */
export async function startDuckDb(settings: Record<string, string>): Promise<DuckDBInstance> {
  const { DuckDBInstance } = await import("@duckdb/node-api");
  const instance = await DuckDBInstance.create(":memory:", { autoinstall_known_extensions: "false", ...settings });
  const connection = await instance.connect();
  await connection.run("SET GLOBAL TimeZone = 'UTC'; SET GLOBAL Calendar = 'gregorian'");
  connection.closeSync();
  return instance;
}

let reader: Promise<DuckDBInstance> | undefined;

/** A connection for reading files, which is done outside of runs too. It keeps nothing, so it never has to be stopped. */
export async function connectReader(): Promise<DuckDBConnection> {
  reader ??= startDuckDb({ temp_directory: "", enable_external_file_cache: "false" });
  return (await reader).connect();
}

export async function withReader<T>(use: (connection: DuckDBConnection) => Promise<T>): Promise<T> {
  const connection = await connectReader();
  try {
    return await use(connection);
  } finally {
    connection.closeSync();
  }
}

/** DuckDB takes every path for a pattern. */
export function literalPath(path: string): string {
  return path.replace(/[*?[]/g, "[$&]");
}
