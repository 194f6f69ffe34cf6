import { randomBytes } from "node:crypto";
import type { Attempt } from "../../executors/attempt.ts";
import type { SparkOptions } from "../../executors/services.ts";
import { digestBytes } from "../../keys/digest.ts";
import { type Bytes, StoredBytes } from "../../store/bytes.ts";
import { mapFinding, objectName } from "../../store/objects.ts";
import { messageOf, UserError } from "../../text/errors.ts";
import { type Engine, type Feed, QueryError, type Written } from "../engine.ts";
import type { Fields } from "../plan/types.ts";
import { rowsOfBatch } from "./arrow.ts";
import { spark } from "./dialect.ts";
import { openCluster } from "./server.ts";
import type { Response, SparkSession } from "./session.ts";
import { type Staging, stagingFor } from "./staging.ts";

const UNSEEN =
  /PATH_NOT_FOUND|FILE_NOT_EXIST|FileNotFoundException|Mkdirs failed|Permission denied|AccessDenied|S3AFileSystem not found|No FileSystem for scheme/;

function optionsOf({ format, delimiter = ",", hasHeader = false }: Feed): Record<string, string> {
  if (format === "json") return { mode: "FAILFAST", allowSingleQuotes: "false", encoding: "UTF-8", lineSep: "\n" };
  // Without multiLine, a quoted cell with a line end in it would be read as two rows.
  const csv = {
    sep: delimiter,
    header: String(hasHeader),
    escape: '"',
    multiLine: "true",
    unescapedQuoteHandling: "RAISE_ERROR",
  };
  return format === "csv" ? { mode: "FAILFAST", ...csv } : {};
}

/** One attempt's views and staged files, in the Spark session that the run's steps share. */
export class SparkEngine implements Engine {
  readonly dialect = spark;
  readonly #session: SparkSession;
  readonly #attempt: Attempt;
  readonly #staging: Staging;
  readonly #views: string[] = [];
  #isStagingKept = false;

  private constructor(session: SparkSession, attempt: Attempt) {
    this.#session = session;
    this.#attempt = attempt;
    this.#staging = stagingFor(attempt);
  }

  static async start(attempt: Attempt): Promise<SparkEngine> {
    const options = attempt.services.spark as SparkOptions;
    const name = `spark ${digestBytes(JSON.stringify(options))}`;
    const { session } = await attempt.services.resources.get(name, (signal) => openCluster(options, signal));
    // Spark's objection repeats the value, which may be a secret.
    for (const objection of await session.configure()) {
      const setting = Object.keys(options.conf ?? {}).find((key) => objection.startsWith(`Failed to set ${key} `));
      if (setting)
        attempt.warn(`Spark did not take the setting ${setting}. Some can only be given when its server starts.`);
    }
    return new SparkEngine(session, attempt);
  }

  async #execute(plan: object, take?: (response: Response) => unknown, signal = this.#attempt.signal): Promise<void> {
    try {
      for await (const response of this.#session.execute(plan, signal)) await take?.(response);
    } catch (error) {
      throw error instanceof QueryError && UNSEEN.test(error.message) ? this.#unseen(messageOf(error)) : error;
    }
  }

  #unseen(detail: string): UserError {
    const { folder, url } = this.#attempt.services.store;
    return new UserError(`the Spark cluster cannot get at the store ${folder ?? url}, or at a source\n${detail}`, {
      hint: folder
        ? "The store and the sources must be at the same paths on all its machines, and it must be allowed to write to the store. Or use S3."
        : "It needs hadoop-aws, and its own credentials for the bucket.",
    });
  }

  async open(feed: Feed): Promise<string> {
    const offered = await mapFinding(feed.files, (bytes) => this.#staging.offer(bytes, feed.isGzipped ? ".gz" : ""), 8);
    const dataSource = {
      format: feed.format === "lines" ? "text" : feed.format,
      schema: feed.columns.map(([name, type]) => `${spark.identifier(name)} ${spark.type(type)}`).join(", "),
      options: optionsOf(feed),
      // Spark takes every path that it reads for a pattern.
      paths: offered.map((path) => path.replace(/[\\*?[\]{}]/g, "\\$&")),
    };
    const name = `headrace_${randomBytes(12).toString("hex")}`;
    await this.#execute({ command: { createDataframeView: { input: { read: { dataSource } }, name, replace: true } } });
    this.#views.push(name);
    return name;
  }

  async rows(query: string, fields: Fields): Promise<Record<string, unknown>[]> {
    const rows: Record<string, unknown>[] = [];
    await this.#execute({ root: { sql: { query } } }, async ({ arrowBatch }) => {
      for (const row of arrowBatch ? await rowsOfBatch(arrowBatch.data, fields) : []) rows.push(row);
    });
    await this.#staging.assertUnchanged();
    return rows;
  }

  async write(query: string, fields: Fields, name: string | undefined): Promise<Written> {
    const staging = this.#staging;
    const metrics = [{ expressionString: { expression: "count(1)" } }];
    const input = {
      common: { planId: 1 },
      collectMetrics: { input: { sql: { query } }, name: `rows_${randomBytes(12).toString("hex")}`, metrics },
    };
    let rowCount = -1;
    await this.#execute(
      { command: { writeOperation: { input, source: "parquet", path: staging.output, mode: "OVERWRITE" } } },
      ({ observedMetrics }) => {
        rowCount = observedMetrics?.[0]?.values[0]?.long ?? rowCount;
      },
    );
    // An executor that has a disk of its own at the store's path writes there without an error.
    const parts = await staging.parts();
    const from =
      parts.length > 0 && (await this.open({ format: "parquet", files: parts, columns: fields.slice(0, 1) }));
    const found = from ? Number((await this.rows(`SELECT count(*) FROM ${from}`, [["n", "bigint"]]))[0]?.n) : undefined;
    // Spark reports no count for a query that it knows to be empty without running it.
    if (found !== Math.max(rowCount, 0))
      throw this.#unseen(`It wrote ${Math.max(rowCount, 0)} rows, and ${found ?? "none"} arrived.`);
    if (name !== undefined)
      return { parts: await mapFinding(parts, (part) => this.#publish(part, name), 8), rowCount: found };
    this.#isStagingKept = true;
    this.#attempt.onRelease(() => staging.remove());
    return { parts, rowCount: found };
  }

  async #publish(part: Bytes, name: string): Promise<Bytes> {
    const { digest, size } = part;
    const object = { path: `data/${objectName(name, digest, ".parquet")}`, digest, size };
    await this.#staging.publish(part, object);
    return new StoredBytes(object, false, this.#attempt.services.store.objects);
  }

  async close(): Promise<void> {
    const drop = (view: string): Promise<void> =>
      this.#execute({ root: { sql: { query: `DROP VIEW ${view}` } } }, undefined, AbortSignal.timeout(2000));
    await Promise.allSettled([...this.#views.map(drop), this.#isStagingKept || this.#staging.remove()]);
  }
}
