import { Client } from "cassandra-driver";
import { param } from "headrace";
import { cassandra, count, fromRows, openSearch, postgres } from "headrace/table";
import pg from "pg";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { Daemons, freePort } from "../support/daemon.js";
import { PASSWORD, startCassandra, startOpenSearch, startPostgres } from "../support/databases.js";
import { fieldOf, Project, ran } from "../support/project.ts";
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
