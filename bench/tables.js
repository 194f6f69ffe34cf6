import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { DuckDBInstance } from "@duckdb/node-api";
import { run } from "headrace";
import { count, readParquet } from "headrace/table";
import { CACHE } from "../test/support/daemon.js";
import { startSpark, TOKEN } from "../test/support/spark.js";
import { headrace, inFolder, median, resultOf } from "./harness.js";

const ROWS = 50_000_000;
const ROUNDS = 5;
const QUERY =
  "SELECT region, product, count(*) AS n, sum(amount) AS total FROM sales JOIN customers USING (customer) GROUP BY region, product";

async function inDuckDb(folder, sql) {
  const instance = await DuckDBInstance.create(":memory:", {
    autoinstall_known_extensions: "false",
    file_search_path: folder,
  });
  const connection = await instance.connect();
  const rows = (await connection.runAndReadAll(sql)).getRows();
  connection.closeSync();
  instance.closeSync();
  return rows;
}

const makeSales = (folder, rows) =>
  inDuckDb(
    folder,
    `
    COPY (SELECT (hash(range) % 1000000)::INT AS customer, (hash(range + 1) % 1000)::INT AS product, range % 977 AS amount FROM range(${rows})) TO '${folder}/sales.parquet';
    COPY (SELECT range::INT AS customer, 'region ' || range % 50 AS region FROM range(1000000)) TO '${folder}/customers.parquet'`,
  );

const totals = readParquet("sales.parquet", { customer: "int", product: "int", amount: "bigint" })
  .join(readParquet("customers.parquet", { customer: "int", region: "string" }), { on: "customer" })
  .groupBy("region", "product")
  .aggregate((c) => ({ n: count(), total: c.amount.sum() }))
  .store("totals");

async function seconds(work) {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

/** Takes turns with a peer. The first round, in which the sources are hashed and the JVM warms up, does not count. */
async function beside(peer, name, folder, options) {
  const [ours, theirs] = [[], []];
  for (let round = 0; round <= ROUNDS; round++) {
    const store = join(folder, `store-${round}`);
    ours.push(
      await seconds(async () =>
        assert.equal((await run({ totals }, { root: folder, store, ...options })).values.totals.rowCount, 50_000),
      ),
    );
    theirs.push(await peer());
  }
  const sumOf = (files) => inDuckDb(folder, `SELECT sum(n), sum(total * product)::HUGEINT FROM '${files}'`);
  assert.deepEqual(await sumOf(`${folder}/store-1/data/*.parquet`), await sumOf(`${folder}/peer*/*.parquet`));
  const [a, b] = [ours, theirs].map((times) => median(times.slice(1)));
  return `${a.toFixed(2)} s; ${name} ${b.toFixed(2)} s; ratio ${(a / b).toFixed(2)}`;
}

export async function* duckdb() {
  yield await inFolder({ "peer/.keep": "" }, async (folder) => {
    await makeSales(folder, ROWS);
    const sql = `COPY (${QUERY.replace(/sales|customers/g, "'$&.parquet'")}) TO '${folder}/peer/totals.parquet'`;
    return [
      "A join and group-by of 50 million rows, by `run()`",
      await beside(() => seconds(() => inDuckDb(folder, sql)), "bare DuckDB", folder, {}),
    ];
  });
}

const PYSPARK = `
import sys, time
from pyspark.sql import SparkSession
url, folder, query = sys.argv[1:]
started = time.time()
spark = SparkSession.builder.remote(url).getOrCreate()
for name in ["sales", "customers"]:
    spark.read.parquet(f"{folder}/{name}.parquet").createOrReplaceTempView(name)
spark.sql(query).write.mode("overwrite").parquet(f"{folder}/peer")
spark.stop()
print(time.time() - started)`;

export async function* spark() {
  const cluster = await startSpark();
  try {
    yield await inFolder({}, async (folder) => {
      await makeSales(folder, ROWS);
      const args = ["-W", "ignore", "-c", PYSPARK, `sc://localhost:${cluster.port}`, folder, QUERY];
      const env = { ...process.env, SPARK_CONNECT_AUTHENTICATE_TOKEN: TOKEN };
      const peer = () => Number(execFileSync(join(CACHE, "spark/bin/python"), args, { env }));
      return [
        "The same on two Spark workers, from a new session",
        await beside(peer, "PySpark", folder, { spark: cluster.url }),
      ];
    });
  } finally {
    await cluster.stop();
  }
}

export async function* rows() {
  const pipeline = `import { step } from "headrace"; import { readParquet } from "headrace/table";
    const sales = readParquet("sales.parquet", { customer: "int", product: "int", amount: "bigint" }).store("sales");
    export const seen = step("seen", { inputs: { sales }, async run({ sales }) {
      let [rows, heap] = [0, 0];
      for await (const row of sales) if (row.customer !== null && ++rows % 10_000 === 0) heap = Math.max(heap, process.memoryUsage().heapTotal);
      return { rows, heap };
    } });`;
  yield await inFolder({ "pipeline.ts": pipeline }, async (folder) => {
    await makeSales(folder, 10_000_000);
    const { seconds, megabytes } = await headrace(folder, ["run"]);
    const { rows, heap } = resultOf(folder, "seen");
    assert.equal(rows, 10_000_000);
    return [
      "10 million rows stored, and streamed into a function",
      `${seconds.toFixed(1)} s, ${megabytes.toFixed(0)} MB; heap ${(heap / 1e6).toFixed(0)} MB`,
    ];
  });
}
