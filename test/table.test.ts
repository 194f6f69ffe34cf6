import { readFileSync } from "node:fs";
import { param, step } from "headrace";
import { count, fromRows, lit, postgres, readCsv, readJsonLines, rowNumber, sql } from "headrace/table";
import { describe, expect, test } from "vitest";
import { fieldOf, Project, ran } from "./support/project.ts";
import { tableSuite } from "./support/table-suite.ts";

describe("on DuckDB", () => tableSuite(() => ({})));

const people = fromRows([{ name: "a", age: 3 }], { name: "string", age: "int" });

test.each([
  [() => people.filter((c) => c.nmae.eq("a")), 'there is no column "nmae"\nDid you mean "name"?'],
  [() => people.filter((c) => c.age.eq("3")), "eq cannot mix int and string"],
  [() => people.filter((c) => c.age > 3), "a column cannot be used with JavaScript's operators"],
  [() => people.filter((c) => c.age === 3), "must give a column, but gave a boolean"],
  [() => people.select((c) => ({ a: c.age.upper() })), 'upper needs a string, but the column "age" is of type int'],
  [() => people.select((c) => ({ a: c.age.sum() })), '"a" is an aggregate of many rows'],
  [() => people.aggregate((c) => ({ a: c.age })), 'the column "age" has many values in a group'],
  [() => people.filter((c) => rowNumber({ orderBy: c.age }).eq(1)), "cannot stand in a filter"],
  [() => people.join(people, { on: "name" }), 'both tables have a column "age"'],
  [() => people.join(people, { on: "name", how: "lefy" }), 'Did you mean "left"?'],
  [() => people.withColumns(() => ({ Age: 1 })), '"age" and "Age" differ only in case'],
  [() => people.select((c) => ({ a: c.name.split("|") })), "must not match empty text"],
  [() => people.select((c) => ({ a: c.name.matches(/a(?=b)/) })), "cannot look ahead"],
  [() => people.select(() => ({ a: lit(null) })), "is not known here"],
  [() => people.filter((c) => c.age.gt(1) && c.name.eq("a")), "JavaScript's &&"],
  [() => people.filter(({ age, name }) => age.gt(1) || name.eq("a")), "JavaScript's &&"],
  [() => people.select((c) => ({ a: c.age.gt(1) ? c.age : lit(0) })), "JavaScript's &&"],
  [() => people.sort((c) => [c.name ?? c.age]), "JavaScript's &&"],
  [() => people.join(people, { on: (a, b) => a.age.eq(b.age) && a.name.eq(b.name) }), "JavaScript's &&"],
  [() => readCsv("a.csv", { a: "strng" }), 'Did you mean "string"?'],
  [() => readCsv("a.csv", { a: "int" }, { delimeter: ";" }), 'Did you mean "delimiter"?'],
  [() => sql({ n: "bigint" })`select count(*) n from '/x.csv'`, "reads a file by itself"],
  [() => sql({ n: "bigint" })`select n from read_parquet(${"x"})`, "reads a file by itself"],
  [() => sql({ a: "int" })("SELECT 1"), "sql takes a template"],
  [() => postgres().write("w", people, { table: "t" }), 'mode of w must be "replace" or "append"'],
  [() => people.select((c) => ({ a: Array.from({ length: 99 }).reduce((x) => x.plus(x), c.age) })), "too large"],
])("a wrong plan is refused as it is built, at its line, case %#", (build, message) => {
  expect(build).toThrow(message);
  expect(build).toThrow(/^test\/table\.test\.ts:\d+:\d+: /);
});

test("text is not taken for a number, and the message says what to do", async () => {
  const rows = fromRows([{ n: "1" }], { n: "int" }).collect();
  await expect(new Project().run({ rows })).rejects.toThrow("It is text. Convert it");
});

test.each([
  [15_000, "1.500;2;01/02/2026"],
  [25_000, "1500;2;2026-02-01\nabc;1.500;2;01/02/2026"],
])("the last of %i rows can settle how the first are read", async (count, cells) => {
  const text = `id;x;y;day\n${`abc;${cells}\n`.repeat(count)}z;1.500;2,5;13/02/2026\n`;
  const table = readCsv("t.csv", { x: "double", y: "double", day: "date" });
  const it = table.aggregate((c) => ({ x: c.x.min(), day: c.day.min().format("yyyy-MM-dd") })).collect();
  expect((await new Project({ "t.csv": text }).run({ it })).values.it).toEqual([{ x: 1500, day: "2026-02-01" }]);
});

test("a file with no header is not cut at decimal commas, and points that may be thousands are refused", async () => {
  const read = async (text, options) =>
    (
      await new Project({ "t.csv": text }).run({
        it: readCsv("t.csv", { a: "double", b: "double" }, options).collect(),
      })
    ).values.it;
  expect(await read("1,5;2,5\n", { header: false })).toEqual([{ a: 1.5, b: 2.5 }]);
  await expect(read("a;b\n1.000;1\n950;2\n")).rejects.toThrow("option decimalMark");
  await expect(read("key,a2,x\n1,a,b\n2,3,4\n")).rejects.toThrow('there is no column "a"');
});

test("a callback may use JavaScript's operators on all that is not a column", () => {
  const flags = [{ on: true }];
  const table = people.select((c) => ({
    a: c.age.type === "int" ? c.age : lit(0),
    b: c.name.type.startsWith("str") ? c.name : lit(0),
    e: (flags.length > 0 && c.age) || lit(0),
    d: flags.some((c) => c.on && true) ? lit(true) : lit(0),
  }));
  expect(table.schema).toEqual({ a: "int", b: "string", d: "boolean", e: "int" });
});

test("the plan is a table's code: a param or an edit reruns it, and the same rows stop there", async () => {
  const project = new Project({ "a.csv": "n\n1\n2\n" });
  const targets = (last) => {
    const kept = readCsv("a.csv", { n: "int" })
      .filter((c) => c.n.gt(param("over", 0)))
      .store("kept");
    return { last: kept.limit(last).count("last") };
  };
  expect(ran(await project.run(targets(5)))).toEqual(["kept", "last"]);
  expect(ran(await project.run(targets(5)))).toEqual([]);
  expect(fieldOf("reason", await project.run(targets(6))).last).toBe("code changed: the plan of last");
  expect(ran(await project.run(targets(6), { params: { over: -1 } }))).toEqual(["kept"]);
  expect((await project.run(targets(6), { params: { over: 1 } })).values.last).toBe(1);
  expect((await project.fail(targets(6), { params: { over: 0.5 } })).failures[0].message).toContain("cannot hold 0.5");
});

test("the engine is in a key only where there is raw SQL", async () => {
  const project = new Project();
  const targets = { typed: people.store("typed"), raw: sql({ a: "int" })`SELECT 1 AS a`.store("raw") };
  await project.run(targets);
  expect(fieldOf("status", await project.plan(targets, { spark: "local[1]" }))).toEqual({
    typed: "cached",
    raw: "will-run",
  });
});

test("a report has a table's columns, row count and first rows, and its rows can fan out", async () => {
  const stored = people.store("people");
  const ages = stored.stream().each((row) => step("age", { run: () => row.age }));
  const { values, report } = await new Project().run({ ages });
  const { nodes } = JSON.parse(readFileSync(new URL(report.replace(/html$/, "json")), "utf8"));
  expect([values.ages, nodes.find(({ name }) => name === "people").table]).toEqual([
    [3],
    {
      columns: [
        ["name", "string"],
        ["age", "int"],
      ],
      rowCount: 1,
      head: [["a", "3"]],
    },
  ]);
});

test("a timeout stops a query", async () => {
  const endless = sql({ n: "bigint" })`SELECT count(*) AS n FROM range(1000000000000) WHERE range % 7 = 9`;
  expect((await new Project().fail({ a: endless.store("a", { timeout: 300 }) })).failures[0].message).toContain(
    "timed out",
  );
});

const SHEET = { id: "string", Amount: "decimal(8,2)", day: "date" };
const rowsIn = async (content, options, reader = readCsv) => {
  const project = new Project({ "a.csv": content });
  return await project
    .run({ rows: reader("a.csv", SHEET, options).collect() }, { keepGoing: true })
    .catch((error) => error.result);
};

test.each([
  ["id,Amount,day\n007,1234.5,2024-02-13\né,,2024-02-01\n"],
  [Buffer.from("\ufeffid\tAMOUNT\t Day \r\n007\t1,234.50\t02/13/2024\r\n\r\né\t\t02/01/2024", "utf16le")],
  [Buffer.from("sep=;\rSales in February;;\r;;\rday;amount;ID\r13.2.2024;1.234,5;007\r1 Feb 2024;;é\r", "latin1")],
  ["é|NA|01/02/2024 00:00\n007|1234.50|13/02/2024\n", { header: false, nulls: ["NA"] }],
  ['[{"id": "007", "Amount": 1234.5, "day": "2024-02-13"},\n {"id": "é", "day": "2024-02-01"}]', {}, readJsonLines],
])("a file is read however it was saved, case %#", async (content, options = {}, reader = readCsv) => {
  expect((await rowsIn(content, options, reader)).values.rows).toEqual([
    { id: "007", Amount: "1234.50", day: "2024-02-13" },
    { id: "é", Amount: null, day: "2024-02-01" },
  ]);
});

test.each([
  ["id,Amont,day\n", readCsv, "a.csv:1", 'there is no column "Amount"\nDid you mean "Amont"?'],
  [
    "id,Amount,day\na,1,01/02/2024\n",
    readCsv,
    "a.csv:2",
    "could have its day or its month first\nSay which, with the option dateOrder",
  ],
  ['id,Amount,day\na,"1,234",\n', readCsv, "a.csv:2", '"1,234" could be 1234 or 1.234'],
  ["id,Amount,day\n\na,1234567,\n", readCsv, "a.csv:3", 'is of type decimal(8,2), and cannot hold "1234567"'],
  ["", readCsv, "a.csv", "the file has no header"],
  [
    '{"id": "a", "amount": 1, "day": null}',
    readJsonLines,
    "a.csv",
    'no row has the column "Amount"\nDid you mean "amount"?',
  ],
])("what is wrong or ambiguous in a file is named, case %#", async (content, reader, place, message) => {
  expect((await rowsIn(content, {}, reader)).failures).toMatchObject([
    { place, message: expect.stringContaining(message) },
  ]);
});

test("a row from code that does not fit is named, and long JSON numbers stay exact", async () => {
  const project = new Project({ "a.json": '{"n": 9007199254740993, "s": "9007199254740993 \\" 1"}' });
  const rows = step("rows", {
    async *run() {
      yield* [{ n: 1 }, { n: 1.5 }];
    },
  });
  const { failures } = await project.fail({ a: fromRows(rows, { n: "int" }).aggregate(() => ({ n: count() })) });
  expect(failures).toMatchObject([{ place: "row 2 of fromRows" }]);
  expect((await project.run({ a: readJsonLines("a.json", { n: "bigint", s: "string" }).collect() })).values.a).toEqual([
    { n: 9007199254740993n, s: '9007199254740993 " 1' },
  ]);
});

test("the examples run, and then compute nothing", async () => {
  for (const name of ["customers", "documents"]) {
    const project = Project.example(name);
    await project.json();
    expect(ran(await project.json())).toEqual([]);
    if (name === "documents") expect(project.readJson("results/summary.json")).toMatchObject({ days: 31 });
    else expect(project.list("results")).toEqual(["customers/table.parquet/part-000000.parquet"]);
  }
});

test("a value beside a decimal keeps its digits, or is refused", async () => {
  const project = new Project();
  const taxed = (rate) =>
    fromRows([{ total: 80 }], { total: "decimal(10,2)" })
      .select((c) => ({ tax: c.total.times(rate) }))
      .collect();
  expect((await project.run({ tax: taxed(param("rate", 0.075)) })).values.tax).toEqual([{ tax: "6.00000" }]);
  const { failures } = await project.fail({ tax: taxed(step("rate", { run: () => 0.004 })) });
  expect(failures[0].message).toMatch(/cannot hold 0.004\n.*lit\(step/);
});

test.each([
  ["a;b\n1.234,50;1.500\n", { a: "double", b: "double" }, [{ a: 1234.5, b: 1500 }]],
  [",b\n0,x\n1,y\n", { b: "string" }, [{ b: "x" }, { b: "y" }]],
  ["a\nx|y\nz|w\n", { a: "string" }, [{ a: "x|y" }, { a: "z|w" }]],
  ["# a,b\n1,2\n", { "# a": "int" }, [{ "# a": 1 }]],
])("%j is read by its schema, from a folder with a writer's leftovers", async (text, schema, rows) => {
  const project = new Project({ "t/day=1/a.csv": text, "t/_temporary/0/a.csv": text });
  expect((await project.run({ rows: readCsv("t/", schema).collect() })).values.rows).toEqual(rows);
});

test("CSV quotes a cell with any kind of space around it", async () => {
  const rows = ["\va", "\u00a0a", "\u2028a"].map((text) => ({ text }));
  const again = readCsv(fromRows(rows, { text: "string" }).toCsv("csv"), { text: "string" });
  expect((await new Project().run({ rows: again.collect() })).values.rows).toEqual(rows);
});
