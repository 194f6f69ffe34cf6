import { once } from "node:events";
import { connect, createServer } from "node:net";
import { Client } from "cassandra-driver";
import { param } from "headrace";
import { cassandra, count, fromRows, openSearch, postgres } from "headrace/table";
import pg from "pg";
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { Daemons, freePort } from "../support/daemon.js";
import { PASSWORD, startCassandra, startOpenSearch, startPostgres } from "../support/databases.js";
import { startProxy } from "../support/moto.js";
import { fieldOf, Project, ran, until } from "../support/project.ts";
import { AWKWARD } from "../support/table-suite.ts";

const daemons = new Daemons();
let [postgresUrl, cassandraOptions, searchUrl] = [];

beforeAll(async () => {
  [postgresUrl, cassandraOptions, searchUrl] = await Promise.all(
    [startPostgres, startCassandra, startOpenSearch].map((start) => start(daemons)),
  );
}, 300_000);
afterAll(() => daemons.stop());

/** More than two pages. */
const MANY = 10_500;
const SCHEMA = {
  id: "int",
  big: "bigint",
  x: "double",
  money: "decimal(30,4)",
  text: "string",
  ok: "boolean",
  day: "date",
  at: "timestamp",
  tags: "string[]",
};
const FIRST = {
  id: 0,
  big: 9007199254740993n,
  x: 0.1 + 0.2,
  money: "-12345678901234567890.0001",
  text: AWKWARD,
  ok: true,
  day: "1969-07-20",
  at: new Date("2024-01-31T22:30:05.120Z"),
  tags: [AWKWARD, "NULL"],
};
const BLANK = Object.fromEntries(Object.keys(SCHEMA).map((name) => [name, null]));
const ROWS = Array.from({ length: MANY }, (_, id) => (id === 0 ? FIRST : { ...BLANK, id }));
const rows = fromRows(ROWS, SCHEMA).store("rows");

/** Writes the rows and reads them back. The source runs every time, and its consumer only after `change`. */
async function expectRoundTrip(write, source, change) {
  const project = new Project();
  expect((await project.run({ write })).values.write).toBe(MANY);
  const targets = { all: source.collect() };
  expect((await project.run(targets)).values.all).toEqual(ROWS);
  expect([ran(await project.run({ write })), ran(await project.run(targets))]).toEqual([["write"], ["read"]]);
  await change();
  expect(ran(await project.run(targets))).toEqual(["collect", "read"]);
  return project;
}

const failureOf = async (target, project = new Project()) => (await project.fail({ target })).failures[0].message;

async function inPostgres(query) {
  const client = new pg.Client(postgresUrl);
  await client.connect();
  return (await client.query(query).finally(() => client.end())).rows;
}

test("PostgreSQL: rows go in and come out whole, values are bound, and the password is nowhere", async () => {
  const db = postgres(postgresUrl);
  const project = await expectRoundTrip(
    db.write("write", rows, { table: 'public.it"s', mode: "replace" }),
    db.read("read", SCHEMA, { query: 'SELECT * FROM "it""s";' }),
    () => inPostgres('DELETE FROM "it""s" WHERE id = 5'),
  );
  const found = db.read(
    "found",
    { id: "bigint" },
    { query: 'SELECT id FROM "it""s" WHERE text = $1 OR id = $2 ORDER BY id', values: [AWKWARD, param("id", 7)] },
  );
  expect((await project.run({ ids: found.collect() })).values.ids).toEqual([{ id: 0n }, { id: 7n }]);

  const withPassword = (password) =>
    postgres(postgresUrl.replace(/:[^:]*@/, `:${password}@`))
      .read("read", { a: "int" }, { query: "SELECT 1 AS a" })
      .count();
  expect(await failureOf(withPassword("not-the-one"), project)).toMatch(
    /^cannot read from postgres:\/\/127.0.0.1:\d+\/postgres: password authentication failed/,
  );
  const keys = await Promise.all(
    ["a", "b"].map(async (password) => fieldOf("key", await project.plan({ a: withPassword(password) })).read),
  );
  expect(keys).toEqual([expect.any(String), keys[0]]);
  for (const path of project.list(".headrace/store"))
    expect(project.read(`.headrace/store/${path}`), path).not.toMatch(new RegExp(`${PASSWORD.slice(5)}|not-the-one`));
});

test("PostgreSQL: a write that fails in its last batch changes nothing, and a wrong query is named", async () => {
  const db = postgres(postgresUrl);
  await inPostgres(`CREATE TABLE checked (id int CHECK (id < ${MANY - 1})); INSERT INTO checked VALUES (-1)`);
  const ids = rows.select("id").sort("id");
  expect(await failureOf(db.write("write", ids, { table: "checked", mode: "replace" }))).toContain(
    "violates check constraint",
  );
  expect(await inPostgres("SELECT * FROM checked")).toEqual([{ id: -1 }]);
  await new Project().run({ write: db.write("write", ids.limit(1), { table: "checked", mode: "append" }) });
  expect(await inPostgres("SELECT * FROM checked")).toEqual([{ id: -1 }, { id: 0 }]);
  const read = (schema, query) => failureOf(db.read("read", schema, { query }).count());
  expect(await read({ di: "int" }, "SELECT id FROM checked")).toContain('has no column "di"');
  expect(await read({ id: "date" }, "SELECT id FROM checked")).toContain(
    'the column "id" is of type date, and cannot hold "-1"',
  );
  expect(await read({ id: "int" }, "SELECT 1 AS id; COMMIT; DROP TABLE checked")).toContain("multiple commands");
});

test("PostgreSQL: text goes into a uuid or JSON, a search path is in the key, and ORDER BY holds", async () => {
  await inPostgres(
    ["eu", "us"]
      .map((schema) => `CREATE SCHEMA ${schema}; CREATE TABLE ${schema}.t (n int, id uuid, doc jsonb, c char(2))`)
      .join(";"),
  );
  const [eu, us] = ["eu", "us"].map((schema) => postgres(`${postgresUrl}?options=-c%20search_path%3D${schema}`));
  const id = "00000000-0000-4000-8000-000000000001";
  const given = fromRows(
    [1, 2].map((n) => ({ n, id, doc: "[1]", c: "ab" })),
    { n: "int", id: "string", doc: "string", c: "string" },
  );
  const [a, b] = [eu, us].map((db) => db.write("write", given, { table: "t", mode: "append" }));
  await new Project().run({ a, b });
  expect(await inPostgres("SELECT * FROM eu.t JOIN us.t USING (n, id, doc, c) WHERE n = 1")).toEqual([
    { n: 1, id, doc: [1], c: "ab" },
  ]);
  const read = (db) => db.read("read", { n: "int" }, { query: "SELECT n FROM t ORDER BY abs(n) DESC" }).take(1);
  expect((await new Project().run({ top: read(eu) })).values.top).toEqual([{ n: 2 }]);
  const [one, other] = ["tester", "other"].map((user) => read(postgres(postgresUrl.replace("tester", user))));
  expect(
    (await new Project().fail({ one, other }, { keepGoing: true })).failures.map(({ message }) => message).join(),
  ).toContain("differ only in how they connect");
});

test("Cassandra: rows go in and come out page by page, with a where clause", async () => {
  const client = new Client({ ...cassandraOptions, socketOptions: { readTimeout: 60_000 } });
  onTestFinished(() => client.shutdown());
  await client.execute("CREATE KEYSPACE shop WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}");
  await client.execute(
    "CREATE TABLE shop.items (id int PRIMARY KEY, big bigint, x double, money decimal, text text, ok boolean, day date, at timestamp, tags list<text>)",
  );
  const db = cassandra(cassandraOptions);
  const project = await expectRoundTrip(
    db.write("write", rows, { table: "shop.items" }),
    db.read("read", SCHEMA, { table: "shop.items" }),
    () => client.execute("DELETE FROM shop.items WHERE id = 5"),
  );
  const some = db.read("some", { id: "int" }, { table: "shop.items", where: "id IN ?", values: [[4, 5, 6]] });
  expect((await project.run({ ids: some.collect() })).values.ids).toEqual([{ id: 4 }, { id: 6 }]);
  await project.run({
    write: db.write("write", fromRows([{ id: 1, big: 5 }], { id: "int", big: "int" }), { table: "shop.items" }),
  });
  expect(await failureOf(db.write("write", rows.drop("id"), { table: "shop.items" }))).toMatch(
    /^cannot write to cassandra:.*partition key/,
  );
});

test("OpenSearch: documents go in and come out page by page, and those that are refused are named", async () => {
  const call = (method, path, body) =>
    fetch(`${searchUrl}/${path}`, {
      method,
      body: JSON.stringify(body),
      headers: { "content-type": "application/json" },
    });
  await call("PUT", "items", { mappings: { properties: { id: { type: "integer" }, big: { type: "long" } } } });
  const db = openSearch(searchUrl);
  const project = await expectRoundTrip(
    db.write("write", rows, { index: "items", id: "id" }),
    db.read("read", SCHEMA, { index: "items" }),
    () => call("DELETE", "items/_doc/5?refresh=true"),
  );
  const few = db.read("few", { _id: "string" }, { index: "items", query: { range: { id: { lt: 10 } } } });
  expect((await project.run({ n: few.aggregate(() => ({ n: count() })).collect() })).values.n).toEqual([{ n: 9n }]);
  await call("PUT", "people/_doc/1?refresh=true", { user: { name: "ann" } });
  const people = db.read("people", { "user.name": "string" }, { index: "people" });
  expect((await project.run({ rows: people.collect() })).values.rows).toEqual([{ "user.name": "ann" }]);
  const mixed = fromRows([{ id: "1" }, { id: "two" }], { id: "string" });
  expect(await failureOf(db.write("write", mixed, { index: "items", id: "id" }))).toMatch(
    /^items refused 1 of 2 documents\nrow 2 \(id two\): failed to parse field \[id\]/,
  );
  const nowhere = openSearch(`http://user:s3cret@127.0.0.1:${await freePort()}`);
  expect(await failureOf(nowhere.read("read", SCHEMA, { index: "items" }).count())).toMatch(
    /^cannot read from http:\/\/127.0.0.1:\d+: (?!.*s3cret)/,
  );
});

test("PostgreSQL: a database that is not named is the user's, in the key too", async () => {
  await inPostgres("CREATE DATABASE tester");
  const bare = postgresUrl.replace(/\/postgres$/, "");
  const read = (connection) =>
    postgres(connection).read("read", { name: "string" }, { query: "SELECT current_database() AS name" });
  const project = new Project();
  const keyOf = async (connection) => fieldOf("key", await project.plan({ n: read(connection).count() })).read;
  expect((await project.run({ rows: read(bare).collect() })).values.rows).toEqual([{ name: "tester" }]);
  const key = await keyOf(`${bare}/tester`);
  const options = { host: "127.0.0.1", port: Number(new URL(bare).port) };
  const same = [bare, `${bare}/`, `${bare.replace(/\/\/.*@/, "//")}?user=tester`, { ...options, user: "tester" }];
  for (const connection of same) expect(await keyOf(connection)).toBe(key);
  for (const connection of [bare.replace("tester", "other"), { ...options, user: "other" }])
    expect(await keyOf(connection)).not.toBe(key);
  onTestFinished(() => void vi.unstubAllEnvs());
  vi.stubEnv("PGDATABASE", "postgres");
  expect(await keyOf(bare)).toBe(await keyOf(postgresUrl));
});

test("PostgreSQL: rows of several megabytes are sorted too", async () => {
  const query = "SELECT repeat(letter, 3000000) AS text FROM unnest(ARRAY['b', 'a']) AS letter";
  const { values } = await new Project().run({
    rows: postgres(postgresUrl).read("read", { text: "string" }, { query }).collect(),
  });
  expect(values.rows.map(({ text }) => text[0] + text.length)).toEqual(["a3000000", "b3000000"]);
});

/** Stands in front of Cassandra, and answers each of the next prepared statements with one of `faults`, while it has any. */
async function startCassandraRelay(faults) {
  const [HEADER, EXECUTE] = [9, 0x0a];
  const relay = createServer((socket) => {
    const upstream = connect(Number(cassandraOptions.contactPoints[0].split(":")[1]), "127.0.0.1");
    for (const end of [socket, upstream]) end.on("error", () => {});
    upstream.pipe(socket).on("close", () => upstream.destroy());
    let rest = Buffer.alloc(0);
    socket.on("data", (chunk) => {
      rest = Buffer.concat([rest, chunk]);
      while (rest.length >= HEADER && rest.length >= HEADER + rest.readUInt32BE(5)) {
        const frame = rest.subarray(0, HEADER + rest.readUInt32BE(5));
        rest = rest.subarray(frame.length);
        const body = frame[4] === EXECUTE && faults.shift();
        if (body) socket.write(Buffer.from([frame[0] | 0x80, 0, frame[2], frame[3], 0, 0, 0, 0, body.length, ...body]));
        else upstream.write(frame);
      }
    });
  }).listen(0, "127.0.0.1");
  onTestFinished(() => void relay.close());
  await once(relay, "listening");
  return { ...cassandraOptions, contactPoints: [`127.0.0.1:${relay.address().port}`] };
}

test("Cassandra: a write and a read that time out are tried again", async () => {
  const client = new Client({ ...cassandraOptions, socketOptions: { readTimeout: 60_000 } });
  onTestFinished(() => client.shutdown());
  await client.execute("CREATE KEYSPACE slow WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 1}");
  await client.execute("CREATE TABLE slow.ids (id int PRIMARY KEY)");
  // The code, an empty message, LOCAL_QUORUM, and 0 answers of the 1 that is needed.
  const timeOut = (code, ...more) => [0, 0, code, 0, 0, 0, 0, 6, 0, 0, 0, 0, 0, 0, 0, 1, ...more];
  const faults = Array(3).fill(timeOut(0x11, 0, 6, ...Buffer.from("SIMPLE")));
  const [db, project] = [cassandra(await startCassandraRelay(faults)), new Project()];
  await project.run({ write: db.write("write", fromRows([{ id: 1 }], { id: "int" }), { table: "slow.ids" }) });
  expect(faults).toEqual([]);
  faults.push(...Array(3).fill(timeOut(0x12, 0)));
  const { values } = await project.run({ ids: db.read("read", { id: "int" }, { table: "slow.ids" }).collect() });
  expect([values.ids, faults]).toEqual([[{ id: 1 }], []]);
});

const inSearch = (method, path, body) =>
  fetch(`${searchUrl}/${path}`, {
    method,
    body: JSON.stringify(body),
    headers: { "content-type": "application/json" },
  });

test("OpenSearch: a request that is turned away is repeated, and a refresh may be forbidden", async () => {
  const seen = new Set();
  const proxy = await startProxy(searchUrl, ({ method, url }) => {
    if (url.includes("_refresh")) return { status: 403 };
    return seen.size < seen.add(method + url).size ? { status: 429 } : undefined;
  });
  onTestFinished(proxy.close);
  const [db, project, ids] = [openSearch(proxy.url), new Project(), [{ id: 1 }, { id: 2 }, { id: 3 }]];
  await project.run({ write: db.write("write", fromRows(ids, { id: "int" }), { index: "busy" }) });
  await inSearch("POST", "busy/_refresh");
  const { values } = await project.run({
    ids: db.read("read", { id: "int" }, { index: "busy", pageSize: 1 }).collect(),
  });
  expect(values.ids).toEqual(ids);
  expect(proxy.requests.filter(({ method, url }) => method === "POST" && url.includes("_search/scroll"))).toHaveLength(
    4,
  );
});

test("OpenSearch: a shard that is not assigned fails a read", async () => {
  const settings = { number_of_shards: 2, number_of_replicas: 0, "routing.allocation.total_shards_per_node": 1 };
  await inSearch("PUT", "half?wait_for_active_shards=0", { settings });
  await until(async () => (await (await inSearch("GET", "_cluster/health/half")).json()).active_shards === 1);
  expect(await failureOf(openSearch(searchUrl).read("read", { _id: "string" }, { index: "half" }).count())).toMatch(
    /^cannot read from .*search_phase_execution_exception/,
  );
});

test("OpenSearch: large documents come in small pages, and a path leads through lists of objects", async () => {
  await inSearch("PUT", "large", { mappings: { enabled: false } });
  for (let id = 0; id < 7; id++) await inSearch("PUT", `large/_doc/${id}?refresh=true`, { text: "x".repeat(3 << 20) });
  const proxy = await startProxy(searchUrl);
  onTestFinished(proxy.close);
  const [db, project] = [openSearch(proxy.url), new Project()];
  const { values } = await project.run({ rows: db.read("read", { text: "string" }, { index: "large" }).collect() });
  const scrolls = proxy.requests.filter(({ method, url }) => method === "POST" && url.includes("_search/scroll"));
  expect([values.rows.length, scrolls.length]).toEqual([7, 2]);

  await inSearch("PUT", "books/_doc/1?refresh=true", {
    by: [
      { name: "ann", at: { town: ["a", "b"] } },
      { name: "bo", at: [{ town: "c" }] },
    ],
  });
  const books = db.read("books", { "by.name": "string[]", "by.at.town": "string[]" }, { index: "books" });
  expect((await project.run({ rows: books.collect() })).values.rows).toEqual([
    { "by.name": ["ann", "bo"], "by.at.town": ["a", "b", "c"] },
  ]);
});
