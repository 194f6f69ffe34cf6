import { once } from "node:events";
import { chmodSync, readFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { all } from "headrace";
import { fromRows, readCsv, sql } from "headrace/table";
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { CACHE, freePort } from "../support/daemon.js";
import { awsEnv, startMoto } from "../support/moto.js";
import { collect, fieldOf, isAlive, Project, ran, until } from "../support/project.ts";
import { randomPlan } from "../support/random-plans.ts";
import { jobProject, startServer } from "../support/server.ts";
import { sparkHome, startSpark, TOKEN } from "../support/spark.js";
import { tableSuite } from "../support/table-suite.ts";

let cluster;
let moto;

beforeAll(async () => {
  moto = await startMoto();
  const jars = `${CACHE}/hadoop-aws/*`;
  cluster = await startSpark({
    // Every query that takes longer than this has to be reattached.
    "spark.connect.execute.reattachable.senderMaxStreamDuration": "1s",
    "spark.driver.extraClassPath": jars,
    "spark.executor.extraClassPath": jars,
    "spark.hadoop.fs.s3a.endpoint": moto.url,
    "spark.hadoop.fs.s3a.endpoint.region": "us-east-1",
    "spark.hadoop.fs.s3a.path.style.access": true,
    "spark.hadoop.fs.s3a.access.key": "testing",
    "spark.hadoop.fs.s3a.secret.key": "testing",
    "spark.hadoop.fs.s3a.aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
  });
}, 300_000);

afterAll(async () => {
  moto?.stop();
  await cluster?.stop();
});

describe("on Spark", () => tableSuite(() => ({ spark: cluster.url })));

const PLANS = Number(process.env.PLANS ?? 40);
const numbers = fromRows([{ n: 1 }, { n: 2 }], { n: "int" });
/** Each of its tasks takes that long. */
const slow = (tasks, milliseconds) =>
  sql({
    id: "bigint",
  })`SELECT id FROM range(0, ${tasks}, 1, ${tasks}) WHERE reflect('java.lang.Thread', 'sleep', id - id + ${milliseconds}) IS NOT NULL`;
const logSince =
  (mark = cluster.server.log().length) =>
  () =>
    cluster.server.log().slice(mark);

test(`${PLANS} random plans give the same rows on both engines`, async () => {
  for (let seed = 1; seed <= PLANS; seed++) {
    const rows = randomPlan(seed).collect();
    const [here, there] = await Promise.all(
      [{}, { spark: cluster.url }].map((options) => new Project().run({ rows }, options)),
    );
    // The sign of a zero is not promised.
    const plain = ({ values }) =>
      JSON.stringify(values.rows, (_, cell) => (typeof cell === "bigint" ? `${cell}n` : cell), 1);
    expect.soft(plain(there), `seed ${seed}`).toBe(plain(here));
  }
});

test("a table that one engine stored is a hit on the other, which reads it", async () => {
  const schema = { at: "timestamp", day: "date", big: "bigint", money: "decimal(30,4)", times: "timestamp[]" };
  const at = new Date("1969-12-31T23:59:59.999Z");
  const rows = [{ at, day: "1500-03-01", big: -(2n ** 63n), money: "-12345678901234567890.0001", times: [at, null] }];
  const stored = fromRows(rows, schema).store("stored");
  for (const [first, second] of [
    [{}, { spark: cluster.url }],
    [{ spark: cluster.url }, {}],
  ]) {
    const project = new Project();
    await project.run({ stored }, first);
    const summary = await project.run({ rows: stored.collect() }, second);
    expect([fieldOf("status", summary), summary.values.rows]).toEqual([{ stored: "cached", collect: "ran" }, rows]);
  }
});

test("a query outlasts its stream, and a connection that is cut for half a minute", async () => {
  const sockets = [];
  let downUntil = 0;
  const relay = createServer((socket) => {
    if (Date.now() < downUntil) return void socket.destroy();
    const upstream = connect(cluster.port, "127.0.0.1");
    for (const end of [socket, upstream]) sockets.push(end.on("error", () => {}));
    socket.pipe(upstream).pipe(socket);
  }).listen(0, "127.0.0.1");
  onTestFinished(() => void relay.close());
  await once(relay, "listening");
  const log = logSince();
  const running = new Project().run(
    { rows: slow(4, 2000).collect() },
    { spark: cluster.url.replace(cluster.port, relay.address().port) },
  );
  await until(() => /Starting task/.test(log()));
  downUntil = Date.now() + 30_000;
  for (const socket of sockets.splice(0)) socket.destroy();
  expect([(await running).values.rows.length, sockets.length > 0]).toEqual([4, true]);
  expect(log()).toContain("Deadline reached");
});

test("an interrupt cancels the query on the cluster, and leaves nothing in the store", async () => {
  const [project, controller, log] = [new Project(), new AbortController(), logSince()];
  const running = project.fail({ a: slow(2, 600_000).store("a") }, { spark: cluster.url, signal: controller.signal });
  await until(() => /Starting task/.test(log()));
  controller.abort();
  await running;
  await until(() => /TaskKilled/.test(log()));
  expect([project.records, project.objects("a")]).toEqual([[], []]);
});

test("an unreachable cluster, a wrong token and a path that the cluster cannot see are named", async () => {
  const messageOf = async (spark, target = numbers.count(), project = new Project(), store = undefined) =>
    (await project.fail({ target }, { spark, store })).failures[0].message;
  expect(await messageOf(`sc://127.0.0.1:${await freePort()}`)).toMatch(
    /^cannot reach Spark Connect at 127.0.0.1:\d+ /,
  );
  expect(await messageOf(cluster.url.replace(TOKEN, "wrong-one"))).toMatch(
    /^Spark at [\d.:]+ refused the token\n(?!.*wrong-one)/,
  );
  expect(await messageOf(`${cluster.url};use_ssl=true`)).toContain("with TLS");
  expect(await messageOf(`http://x/;token=${TOKEN}`)).toMatch(/^this is not an address of Spark/);

  // Each process has a /proc/self of its own, so here the cluster finds another folder than we do.
  const project = new Project({
    "pipeline.ts":
      'import { sql } from "headrace/table"; export const a = sql({ n: "int" })`SELECT 1 AS n`.store("a");',
  });
  const { status, stderr } = await project.cli(["run", "--spark", cluster.url, "--store", "/proc/self/cwd/store"]);
  expect([status, stderr, project.list("store/steps")]).toEqual([
    1,
    expect.stringContaining("the Spark cluster cannot get at the store"),
    [],
  ]);
  for (const name of project.list("store/runs")) expect(project.read(`store/runs/${name}`)).not.toContain(TOKEN);
});

test("on an S3 store Spark reads and writes the bucket itself", async () => {
  for (const [name, value] of Object.entries(awsEnv(moto.url))) vi.stubEnv(name, value);
  onTestFinished(vi.unstubAllEnvs);
  const bucket = await moto.bucket();
  await moto.call("PUT", `${bucket}/in/a.csv`, `n,text\n${`3,${"x".repeat(100)}\n`.repeat(20_000)}`);
  const shared = readCsv(`s3://${bucket}/in/*.csv`, { n: "int" })
    .union(numbers)
    .store("shared", { cache: "ephemeral" });
  const kinds = shared.distinct().store("kinds");
  const targets = { both: all([shared.count(), kinds.count("few")]), kinds };
  const store = `s3://${bucket}/store`;
  const { values } = await new Project().run(targets, { store, spark: cluster.url });
  expect([values.both, (await collect(values.kinds)).map(({ n }) => n).sort()]).toEqual([
    [20_002, 3],
    [1, 2, 3],
  ]);
  expect([await moto.keys(bucket, "store/tmp/"), ran(await new Project().run(targets, { store }))]).toEqual([[], []]);
});

test("a job runs on Spark through the server, and a second job has the same session", async () => {
  const project = jobProject(`import { sql } from "headrace/table";
    export const probe = job(z.number(), (n) => sql({ n: "int", version: "string" })\`SELECT \${n} AS n, version() AS version\`.collect());`);
  const { client } = await startServer(project, ["--spark", cluster.url]);
  const sessions = () => new Set(cluster.server.log().match(/(?<=sessionId[=:] ?)[\da-f-]{36}/gi)).size;
  const before = sessions();
  for (const n of [1, 2])
    expect(await client.execute("probe", n)).toEqual([{ n, version: expect.stringMatching(/^4\./) }]);
  expect(sessions()).toBe(before + 1);
});

test("a killed worker's tasks are run again, and the table is whole", async () => {
  const log = logSince();
  const running = new Project().run({ a: slow(6, 1500).store("a") }, { spark: cluster.url });
  await until(() => log().match(/Starting task/g)?.length >= 3);
  await cluster.workers[0].stop();
  const rows = await collect((await running).values.a);
  expect([rows.map(({ id }) => id).join(), log()]).toEqual(["0,1,2,3,4,5", expect.stringContaining("Lost executor")]);
});

test("given a master, Headrace starts a Connect server with the user's settings, and stops it", async () => {
  const project = new Project({
    "spark/bin/spark-submit": `#!/bin/sh\necho $$ > "$SPARK_HOME/pid"\nSPARK_HOME='${sparkHome()}' exec '${sparkHome()}/bin/spark-submit' "$@"`,
  });
  const settings = sql({
    value: "string",
  })`SELECT reflect('java.lang.System', 'getProperty', 'spark.driver.memory') AS value`.collect();
  vi.stubEnv("SPARK_HOME", "");
  vi.stubEnv("SPARK_LOCAL_IP", "127.0.0.1");
  onTestFinished(vi.unstubAllEnvs);
  expect((await project.fail({ settings }, { spark: "local[2]" })).failures[0].message).toContain(
    "SPARK_HOME is not set",
  );

  chmodSync(project.path("spark/bin/spark-submit"), 0o755);
  vi.stubEnv("SPARK_HOME", project.path("spark"));
  const optionsWith = (memory) => ({ spark: { url: "local[2]", conf: { "spark.driver.memory": memory } } });
  expect((await project.fail({ settings }, optionsWith("much"))).failures[0].message).toMatch(
    /^Spark did not start for local\[2\]. Its log ends:\n.*much/s,
  );
  expect((await project.run({ settings }, optionsWith("777m"))).values.settings).toEqual([{ value: "777m" }]);
  expect(isAlive(Number(readFileSync(project.path("spark/pid"))))).toBe(false);
});
