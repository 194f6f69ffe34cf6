import { rmSync } from "node:fs";
import type { DuckDBConnection, DuckDBMaterializedResult } from "@duckdb/node-api";
import type { Attempt } from "../../executors/attempt.ts";
import { ScratchBytes } from "../../store/bytes.ts";
import { mapFinding } from "../../store/objects.ts";
import { LONGEST_LINE } from "../../text/decode.ts";
import { messageOf } from "../../text/errors.ts";
import { type Engine, type Feed, QueryError, type Written } from "../engine.ts";
import type { Fields } from "../plan/types.ts";
import { duckdb, quoted } from "./dialect.ts";
import { literalPath, startDuckDb } from "./instance.ts";
import { batchesOf, parquetSql } from "./rows.ts";

const INTERRUPT_EVERY = 50;

/** A connection of one attempt's own, to the DuckDB that the run's steps share, with its threads and its memory. */
export class DuckDbEngine implements Engine {
  readonly dialect = duckdb;
  readonly #connection: DuckDBConnection;
  readonly #attempt: Attempt;
  readonly #scratchPath: () => string;

  private constructor(connection: DuckDBConnection, attempt: Attempt, scratchPath: () => string) {
    this.#connection = connection;
    this.#attempt = attempt;
    this.#scratchPath = scratchPath;
  }

  static async start(attempt: Attempt, scratchPath: () => string): Promise<DuckDbEngine> {
    const { resources, cpus } = attempt.services;
    const shared = await resources.get("duckdb", async () => {
      const instance = await startDuckDb({ threads: String(cpus), temp_directory: attempt.workspace.lastingPath() });
      return { instance, close: async () => instance.closeSync() };
    });
    return new DuckDbEngine(await shared.instance.connect(), attempt, scratchPath);
  }

  async run(sql: string): Promise<DuckDBMaterializedResult> {
    const { signal } = this.#attempt;
    signal.throwIfAborted();
    // An interrupt is lost on a query that still waits for its thread, so it is repeated.
    const timer = setInterval(() => signal.aborted && this.#connection.interrupt(), INTERRUPT_EVERY);
    try {
      return await this.#connection.run(sql);
    } catch (error) {
      signal.throwIfAborted();
      throw new QueryError("DuckDB", messageOf(error), error);
    } finally {
      clearInterval(timer);
    }
  }

  async open({ format, files, columns, isGzipped, delimiter = "\0", hasHeader = false }: Feed): Promise<string> {
    const paths = await mapFinding(files, (bytes) => bytes.locate());
    if (format === "parquet") return parquetSql(paths);
    const common = [
      `[${paths.map((path) => quoted(literalPath(path))).join(", ")}]`,
      `columns = {${columns.map(([name, type]) => `${quoted(name)}: '${duckdb.type(type)}'`).join(", ")}}`,
      `compression = '${isGzipped ? "gzip" : "uncompressed"}', auto_detect = false, hive_partitioning = false`,
    ].join(", ");
    if (format === "json")
      return `read_json(${common}, format = 'newline_delimited', records = true, maximum_object_size = ${LONGEST_LINE})`;
    const quote = format === "csv" ? `'"'` : "''";
    // Lines end at 2 MB by default. The buffer would grow with their limit, to 16 times it for each thread.
    const sizes = `max_line_size = ${LONGEST_LINE}, buffer_size = ${2 * LONGEST_LINE}`;
    return `read_csv(${common}, delim = ${duckdb.text(delimiter)}, quote = ${quote}, escape = ${quote}, header = ${hasHeader}, strict_mode = true, ${sizes})`;
  }

  async rows(sql: string, fields: Fields, onCount?: (rowCount: number) => void): Promise<Record<string, unknown>[]> {
    const all: Record<string, unknown>[] = [];
    const result = await this.run(sql);
    onCount?.(result.rowCount);
    for await (const rows of batchesOf(result, fields)) all.push(...rows);
    return all;
  }

  /** Writes a query's rows to a Parquet file in the scratch folder. */
  async spill(sql: string): Promise<{ part: ScratchBytes; rowCount: number }> {
    const part = new ScratchBytes(this.#scratchPath());
    const { rowsChanged } = await this.run(`COPY (${sql}) TO ${quoted(part.path)} (FORMAT parquet)`);
    await part.seal();
    return { part, rowCount: rowsChanged };
  }

  async write(sql: string, _: Fields, name: string | undefined): Promise<Written> {
    const { part, rowCount } = await this.spill(sql);
    if (name === undefined)
      this.#attempt.onRelease(() => rmSync(this.#attempt.scratch, { recursive: true, force: true }));
    return { parts: [part], rowCount };
  }

  async close(): Promise<void> {
    this.#connection.closeSync();
  }
}
