import { hash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { all, command, param, sh, step } from "headrace";
import {
  concat,
  count,
  denseRank,
  fromRows,
  greatest,
  least,
  lit,
  now,
  rank,
  readCsv,
  readJsonLines,
  readLines,
  readParquet,
  rowNumber,
  sql,
  when,
} from "headrace/table";
import { describe, expect, test } from "vitest";
import { collect, Project, ran } from "./project.ts";

export const AWKWARD = "it's \"a\" `b` \\' \\\\ ${x} -- /* ; . é😀";
const MOMENT = new Date("2024-01-31T22:30:05.120Z");
const CELLS = {
  i: ["int", 7],
  zero: ["int", 0],
  most: ["int", 2147483647],
  big: ["bigint", 9007199254740993n],
  x: ["double", 2.7],
  money: ["decimal(10,2)", "10.50"],
  wide: ["decimal(38,10)", "1234567890123456789012.0123456789"],
  s: ["string", " Straße 12, ab.ab "],
  none: ["string", null],
  yes: ["boolean", true],
  day: ["date", "2024-01-31"],
  at: ["timestamp", MOMENT],
  tags: ["string[]", ["a", null, "b"]],
};
const mapValues = (record, fn) => Object.fromEntries(Object.entries(record).map(([key, value]) => [key, fn(value)]));
const one = fromRows(
  [mapValues(CELLS, ([, value]) => value)],
  mapValues(CELLS, ([type]) => type),
);

/** Each is an expression over `one`, and the type and value that Spark gives it. */
const EXPRESSIONS = {
  arithmetic: (c) => [
    [c.i.plus(1).times(2).minus(c.zero), "int", 16],
    [c.big.plus(c.i), "bigint", 9007199254741000n],
    [c.i.dividedBy(2), "double", 3.5],
    [c.i.negated().quotient(2), "bigint", -3n],
    [c.i.negated().mod(2), "int", -1],
    [c.x.mod(1).round(1), "double", 0.7],
    [lit(null, "int").dividedBy(c.zero), "double", null],
    [c.x.negated().abs(), "double", 2.7],
    [c.x.floor(), "bigint", 2n],
    [c.x.negated().ceil(), "bigint", -2n],
    [c.x.minus(c.x).plus(1.005).round(2), "double", 1.01],
    [c.x.minus(c.x).minus(2.5).round(), "double", -3],
    [c.zero.plus(100).log().round(1), "double", 4.6],
    [c.zero.plus(100).log10(), "double", 2],
    [c.zero.log(), "double", null],
    [c.zero.minus(1).sqrt(), "double", Number.NaN],
    [c.zero.exp(), "double", 1],
    [c.i.pow(2), "double", 49],
    [greatest(c.i, 9, null), "int", 9],
    [least(c.i, c.x), "double", 2.7],
  ],
  decimals: (c) => [
    [c.money.plus("0.005"), "decimal(12,3)", "10.505"],
    [c.money.times(c.money), "decimal(21,4)", "110.2500"],
    [c.money.dividedBy(c.i), "decimal(21,13)", "1.5000000000000"],
    [c.money.negated().dividedBy(9), "decimal(14,6)", "-1.166667"],
    [c.money.mod(4), "decimal(3,2)", "2.50"],
    [c.money.round(), "decimal(9,0)", "11"],
    [c.money.floor(), "decimal(9,0)", "10"],
    [c.wide.plus(c.money), "decimal(38,9)", "1234567890123456789022.512345679"],
    [c.wide.dividedBy(3), "decimal(38,10)", "411522630041152263004.0041152263"],
    [c.money.times(c.x).round(2), "double", 28.35],
  ],
  casts: (c) => [
    [c.x.cast("int"), "int", 2],
    [c.money.cast("bigint"), "bigint", 10n],
    [c.x.cast("decimal(3,2)"), "decimal(3,2)", "2.70"],
    [c.x.times(1e7).cast("string"), "string", "2.7E7"],
    [c.x.minus(c.x).minus(0.00025).cast("string"), "string", "-2.5E-4"],
    [c.i.cast("double").cast("string"), "string", "7.0"],
    [c.money.mod(1).cast("decimal(2,2)").cast("string"), "string", "0.50"],
    [c.at.cast("string"), "string", "2024-01-31 22:30:05.12"],
    [c.at.cast("date"), "date", "2024-01-31"],
    [c.yes.cast("int"), "int", 1],
    [c.none.orElse(" 007 ").cast("int"), "int", 7],
    [c.none.orElse("2.7").tryCast("int"), "int", null],
    [c.none.orElse("2024-02-30").tryCast("date"), "date", null],
    [c.none.orElse("Yes").cast("boolean"), "boolean", true],
    [c.none.orElse("2024-01-31T23:30:05.12+01:00").cast("timestamp"), "timestamp", MOMENT],
  ],
  strings: (c) => [
    [c.s.trim().upper(), "string", "STRASSE 12, AB.AB"],
    [c.s.lower().substring(2, 6), "string", "straße"],
    [c.none.orElse(AWKWARD), "string", AWKWARD],
    [c.none.orElse("é😀").length(), "int", 2],
    [concat("a", c.none), "string", null],
    [concat(c.i, "/", c.day), "string", "7/2024-01-31"],
    [c.s.contains(".").and(c.s.startsWith(" S")).and(c.s.endsWith("x").not()), "boolean", true],
    [c.s.replace(".", "$1"), "string", " Straße 12, ab$1ab "],
    [c.s.trim().split("[,.] ?"), "string[]", ["Straße 12", "ab", "ab"]],
    [c.s.regexpReplace(/a(b)/, "$1$10\\$$"), "string", " Straße 12, bb0\\$.bb0\\$ "],
    [c.s.regexpExtract(/(\d)(\d)/), "string", "1"],
    [c.s.regexpExtract(/z+/), "string", ""],
    [c.s.matches(/^\sSTRA/i), "boolean", true],
    [c.none.orElse("a\n").matches("a$"), "boolean", false],
    [c.i.cast("string").padStart(3, "0").padEnd(4), "string", "007 "],
  ],
  dates: (c) => [
    [c.day.addMonths(1), "date", "2024-02-29"],
    [c.at.addMonths(1).addDays(1), "timestamp", new Date("2024-03-01T22:30:05.120Z")],
    [c.day.addDays(4).dayOfWeek(), "int", 1],
    [c.day.daysSince("2024-01-01"), "int", 30],
    [
      concat(c.at.year(), c.at.month(), c.at.day(), c.at.hour(), c.at.minute(), c.at.second()),
      "string",
      "202413122305",
    ],
    [c.day.truncate("week"), "date", "2024-01-29"],
    [c.at.truncate("hour"), "timestamp", new Date("2024-01-31T22:00:00Z")],
    [c.at.format("dd.MM.yyyyTHH:mm:ss.SSS"), "string", "31.01.2024T22:30:05.120"],
    [c.at.epochSeconds(), "bigint", 1706740205n],
    [c.at.gt(c.day).and(c.day.between("2024-01-01", MOMENT)), "boolean", true],
  ],
  "lists and conditions": (c) => [
    [c.tags.at(0), "string", "a"],
    [c.tags.size(), "int", 3],
    [c.tags.includes("z"), "boolean", false],
    [c.tags.join("', '"), "string", "a', 'b"],
    [lit([], "string[]").join(","), "string", ""],
    [when(c.i.lt(0), "below").when(c.i.le(7), "within").otherwise(null), "string", "within"],
    [when(c.zero.ne(0), c.i.dividedBy(c.zero)).otherwise(-1), "double", -1],
    [c.none.eq("a"), "boolean", null],
    [c.none.isNull().or(c.none.eq("a")), "boolean", true],
    [c.i.isIn([1, 7]).and(c.i.isIn([]).not()).and(c.i.ge(c.x)), "boolean", true],
  ],
};

const FAULTS = [
  ["1 / 0", (c) => c.i.dividedBy(c.zero), "division by zero"],
  ["a quotient by 0", (c) => c.i.quotient(c.zero), "division by zero"],
  ["a remainder by 0", (c) => c.money.mod(c.zero), "division by zero"],
  ["an int that overflows", (c) => c.most.plus(1), "a number does not fit its type"],
  ["a narrowing cast", (c) => c.big.cast("int"), "a number does not fit its type"],
  ["'2.7' as an int", (c) => c.x.cast("string").cast("int"), "a value cannot be cast"],
  ["an index past the end", (c) => c.tags.at(3), "an index is out of range"],
];

const SALE = { shop: "string", n: "int", price: "decimal(6,2)" };
const sales = fromRows(
  [
    { shop: "b", n: 3, price: "1.00" },
    { shop: "a", n: 1, price: "2.00" },
    { shop: "a", n: null, price: "2.50" },
    { shop: "a", n: 1, price: "0.50" },
    { shop: null, n: 9 },
  ],
  SALE,
);
const shops = fromRows(
  [
    { shop: "a", town: "X" },
    { shop: "c", town: "Y" },
  ],
  { shop: "string", town: "string" },
);
const lines = (rows) => rows.map((row) => Object.values(row).map(String).join(" "));

/** Enough rows that an engine is left to read them. */
const MANY = 40_000;
const many = (lineOf) => Array.from({ length: MANY }, (_, i) => `${lineOf(i)}\n`).join("");
const WIDE = { id: "int", name: "string", day: "date", price: "decimal(6,2)" };
const CSV = `id,name,day,price,more\n${many((i) => `${i},"n ""${i}"", x",2024-01-05,${i % 2 ? "1.5" : ""},z`)}`;
const JSONL = many((i) =>
  JSON.stringify({ id: i, name: `n "${i}", x`, day: "2024-01-05", price: i % 2 ? 1.5 : undefined, more: {} }),
);

/** All that both engines must do alike. `optionsOf` gives the options of a run. */
export function tableSuite(optionsOf) {
  const valuesOf = async (targets, project = new Project(), more = {}) =>
    (await project.run(targets, { ...optionsOf(), ...more })).values;
  const failureOf = async (target, project = new Project()) =>
    (await project.fail({ target }, optionsOf())).failures[0].message;
  const linesOf = async (tables, project) =>
    mapValues(
      await valuesOf(
        mapValues(tables, (table) => table.collect()),
        project,
      ),
      lines,
    );

  test.each(Object.keys(EXPRESSIONS))(
    "%s have Spark's types and values, when collected and when stored",
    async (group) => {
      let cases;
      const table = one.select((c) => {
        cases = EXPRESSIONS[group](c);
        return Object.fromEntries(cases.map(([column], i) => [`case ${i}`, column]));
      });
      const { rows, stored } = await valuesOf({ rows: table.collect(), stored: table.store("stored") });
      const expected = Object.fromEntries(cases.map(([, , value], i) => [`case ${i}`, value]));
      expect([rows, await collect(stored), Object.values(stored.schema)]).toEqual([
        [expected],
        [expected],
        cases.map(([, type]) => type),
      ]);
    },
  );

  test.each(FAULTS)("%s fails the step, and stores nothing", async (_, expression, message) => {
    const project = new Project();
    expect(await failureOf(one.select((c) => ({ a: expression(c) })).store("bad"), project)).toMatch(
      new RegExp(`^${message}\n`),
    );
    expect([project.records, project.objects("bad"), project.list(".headrace/store/tmp")]).toEqual([[], [], []]);
  });

  test("a sum of bigints is exact, and its overflow is an error", async () => {
    const sumOf = (...values) =>
      fromRows(
        values.map((n) => ({ n })),
        { n: "bigint" },
      )
        .aggregate((c) => ({ sum: c.n.sum() }))
        .store("sum");
    expect(await collect((await valuesOf({ sum: sumOf(2n ** 53n, 1n) })).sum)).toEqual([{ sum: 2n ** 53n + 1n }]);
    expect(await failureOf(sumOf(2n ** 62n, 2n ** 62n))).toMatch(/^a number does not fit/);
  });

  test("groups, joins, unions and the rest", async () => {
    const pairs = sales.select("shop", "n").distinct();
    expect(
      await linesOf({
        groups: sales.groupBy("shop").aggregate((c) => ({
          rows: count(),
          n: c.n.count(),
          kinds: c.n.countDistinct(),
          sum: c.n.sum(),
          mean: c.price.avg(),
          list: c.n.list(),
        })),
        whole: sales.aggregate((c) => ({
          min: c.shop.min(),
          max: c.price.max(),
          mean: c.n.avg(),
          median: c.n.median(),
          spread: c.n.stddev().round(3),
        })),
        empty: sales
          .limit(0)
          .aggregate((c) => ({ rows: count(), sum: c.n.sum(), mean: c.price.avg(), list: c.n.list().size() })),
        ...Object.fromEntries(
          ["inner", "left", "full", "semi", "anti"].map((how) => [how, pairs.join(shops, { on: "shop", how })]),
        ),
        condition: pairs.join(shops.rename({ shop: "other" }), { on: (a, b) => a.shop.gt(b.other) }),
        union: shops.union(shops.select("town", "shop").filter((c) => c.shop.eq("a"))).drop("town"),
        exploded: shops
          .select((c) => ({
            town: c.town,
            part: when(c.shop.eq("a"), concat(c.shop, " z").split(" ")).otherwise(null),
          }))
          .explode("part"),
      }),
    ).toEqual({
      groups: ["null 1 1 1 9 null 9", "a 3 2 1 2 1.666667 1,1", "b 1 1 1 3 1.000000 3"],
      whole: ["a 2.50 3.5 2 3.786"],
      empty: ["0 null null 0"],
      inner: ["a null X", "a 1 X"],
      left: ["null 9 null", "a null X", "a 1 X", "b 3 null"],
      full: ["null 9 null", "a null X", "a 1 X", "b 3 null", "c null Y"],
      semi: ["a null", "a 1"],
      anti: ["null 9", "b 3"],
      condition: ["b 3 a X"],
      union: ["a", "a", "c"],
      exploded: ["X a", "X z"],
    });
  });

  test("nulls sort first, an order outlasts its columns and a store, and ties are settled", async () => {
    const stored = sales.sort((c) => c.price.desc()).store("sorted");
    const {
      top,
      counted,
      all: whole,
      streamed,
      total,
    } = await valuesOf({
      top: stored.take(2),
      counted: sales.takeOrderedWithCount(1, (c) => c.n.desc({ nulls: "first" })),
      all: shops.collectWithCount(),
      streamed: step("streamed", {
        inputs: { rows: stored.stream() },
        run: async ({ rows }) => (await collect(rows)).map((row) => row.price),
      }),
      total: stored.count(),
    });
    expect([lines(top), lines(counted.rows), counted.count, whole.count, streamed, total]).toEqual([
      ["a null 2.50", "a 1 2.00"],
      ["a null 2.50"],
      5,
      2,
      ["2.50", "2.00", "1.00", "0.50", null],
      5,
    ]);
    expect(await linesOf({ a: sales.sort("n").select("price").limit(3) })).toEqual({ a: ["2.50", "0.50", "2.00"] });
  });

  test("a count is of the whole table, however many rows are taken", async () => {
    const numbers = fromRows(
      [2, 3, 1].map((n) => ({ n })),
      { n: "int" },
    );
    const [one, two, three] = [{ n: 1 }, { n: 2 }, { n: 3 }];
    expect(
      await valuesOf({
        none: numbers.takeWithCount(0),
        some: numbers.takeWithCount(2),
        more: numbers.takeWithCount(9),
        byName: numbers.takeOrdered(1, "n"),
        largest: numbers.takeOrdered(2, (c) => c.n.desc()),
      }),
    ).toEqual({
      none: { rows: [], count: 3 },
      some: { rows: [one, two], count: 3 },
      more: { rows: [one, two, three], count: 3 },
      byName: [one],
      largest: [three, two],
    });
  });

  test("an order that no column tells outlasts a store and a function", async () => {
    const rows = [1, 3, 2].map((n, i) => ({ a: "abc"[i], n, at: MOMENT }));
    const sorted = fromRows(rows, { a: "string", n: "int", at: "timestamp" })
      .sort((c) => c.n.desc())
      .drop("n");
    const tables = [sorted.store("stored").store("again"), sorted.mapBatches("same", sorted.schema, (batch) => batch)];
    const values = await valuesOf({ firsts: all(tables.map((table) => table.take(2))) });
    expect(values.firsts).toEqual(
      Array(2).fill([
        { a: "b", at: MOMENT },
        { a: "c", at: MOMENT },
      ]),
    );
  });

  test("windows", async () => {
    const table = sales
      .filter((c) => c.price.isNotNull())
      .select((c) => {
        const [byN, byPrice] = [{ orderBy: c.n }, { partitionBy: c.shop, orderBy: c.price.desc() }];
        return {
          price: c.price,
          number: rowNumber(byN),
          rank: rank(byN),
          dense: denseRank(byN),
          before: c.price.lag(byPrice),
          after: c.price.lead(byPrice, 2),
          running: c.n.sum().over(byN),
          mean: c.price.avg().over({ ...byPrice, rows: [-1, 0] }),
          all: c.n.list().over(),
        };
      });
    expect((await linesOf({ table })).table).toEqual([
      "0.50 2 2 2 2.00 null 2 1.250000 1,1,3",
      "1.00 4 4 3 null null 5 1.000000 1,1,3",
      "2.00 3 2 2 2.50 null 2 2.250000 1,1,3",
      "2.50 1 1 1 null 0.50 null 2.500000 1,1,3",
    ]);
  });

  test("a sample depends on its seed alone", async () => {
    const numbers = fromRows(
      Array.from({ length: 40 }, (_, n) => ({ n, x: n / 3 })),
      { n: "int", x: "double" },
    );
    const picked = await linesOf({
      a: numbers.sample(0.2, { seed: 1 }).select("n"),
      b: numbers.sample(0.2, { seed: 2, by: ["n"] }).select("n"),
    });
    const kept = (textOf) =>
      Array.from({ length: 40 }, (_, n) => `${n}`).filter((n) => hash("md5", textOf(n)) < "333333333333");
    expect(picked).toEqual({ a: kept((n) => `1|${n}|${Math.floor((n / 3) * 1e6)}`), b: kept((n) => `2|${n}`) });
  });

  test("names and values with quotes, backticks and backslashes stay data, in raw SQL too", async () => {
    const project = new Project({ "a*[1]{x}'.jsonl": `${JSON.stringify({ [AWKWARD]: AWKWARD })}\n` });
    const table = readJsonLines("a*.jsonl", { [AWKWARD]: "string" }).store(AWKWARD);
    const same = table
      .filter((c) => c[AWKWARD].eq(param("text", AWKWARD)))
      .join(table, { on: AWKWARD })
      .store("_same");
    const raw = sql({
      n: "int",
      text: "string",
    })`SELECT count(*) AS n, ${AWKWARD} AS text FROM ${same} AS t WHERE ${param("min", 1)} < 2 -- end`;
    const { rows, counted } = await valuesOf({ rows: same.collect(), counted: raw.collect() }, project, {
      store: project.path("st[o]re 'x'"),
    });
    expect([rows, counted]).toEqual([[{ [AWKWARD]: AWKWARD }], [{ n: 1, text: AWKWARD }]]);
  });

  test("now() is the time of computing, and is not in the key", async () => {
    const [project, before] = [new Project(), new Date()];
    const times = () =>
      sales
        .select(() => ({ at: now() }))
        .distinct()
        .collect();
    const { a } = await valuesOf({ a: times() }, project);
    expect([a.length, a[0].at >= before && a[0].at <= new Date()]).toEqual([1, true]);
    expect(await valuesOf({ a: times() }, project)).toEqual({ a });
  });

  test("a function over batches runs once for two consumers, and an ephemeral table is gone after its last", async () => {
    const project = new Project();
    const doubled = sales
      .mapBatches("double", { n: "bigint" }, (rows, { log }) => {
        log("called");
        return rows.map(({ n }) => ({ n: n && BigInt(2 * n) }));
      })
      .store("shared", { cache: "ephemeral" });
    const both = all([doubled.count(), doubled.aggregate((c) => ({ sum: c.n.sum() })).collect()]);
    const left = command("left", {
      run: sh`: ${both.map(([n]) => n)}; sleep 0.3; find ${project.root} -type f -exec grep -l ^PAR1 {} + || true`,
    });
    const summary = await project.run({ both, left }, optionsOf());
    expect([summary.values.both, ran(summary), await summary.values.left.text()]).toEqual([
      [5, [{ sum: 28n }]],
      ["collect", "count", "double", "left", "shared", "table"],
      "",
    ]);
  });

  test("a command reads a table as Parquet, and a table reads what a command wrote", async () => {
    const copied = command("copy", { run: sh`cp -rL ${sales.store("sales")} out; touch out/_SUCCESS`, output: "out/" });
    expect(await linesOf({ n: readParquet(copied, { n: "bigint", price: "decimal(9,3)" }).limit(2) })).toEqual({
      n: ["null 2.500", "1 0.500"],
    });
    expect(await failureOf(readParquet(copied, { shpo: "string" }).count())).toBe(
      'there is no column "shpo"\nDid you mean "shop"?',
    );
    expect(await failureOf(readParquet(copied, { price: "int" }).count())).toContain(
      'the column "price" is of type decimal(6,2), and not int',
    );
  });

  test("an empty table is stored with its columns", async () => {
    const none = sales.filter(() => lit(false)).store("none");
    const { rows, stored, csv } = await valuesOf({ rows: none.collect(), stored: none, csv: none.toCsv("csv") });
    expect([rows, stored.rowCount, await csv.text()]).toEqual([[], 0, "shop,n,price\n"]);
  });

  test("what is written as text reads back the same", async () => {
    const flat = one.drop("tags").withColumns(() => ({ text: `${AWKWARD}\n,` }));
    const csv = flat.toCsv("flat", { delimiter: ";" });
    const values = await valuesOf({
      flat: flat.collect("flat"),
      one: one.collect("one"),
      csv: readCsv(csv, flat.schema).collect(),
      json: readJsonLines(one.toJsonLines("one"), one.schema).collect(),
      lines: readLines(shops.select((c) => ({ line: concat(c.shop, ', "') })).toLines("lines")).collect(),
    });
    expect([values.csv, values.json, lines(values.lines)]).toEqual([values.flat, values.one, ['a, "', 'c, "']]);
  });

  describe("a large text file", () => {
    const totals = (table) =>
      table
        .aggregate((c) => ({ n: count(), ids: c.id.sum(), name: c.name.max(), day: c.day.max(), price: c.price.sum() }))
        .store("totals");
    const read = async (name, content, reader) => {
      const project = new Project({ [name]: content });
      const { values, steps } = await project.run({ totals: totals(reader(name, WIDE)) }, optionsOf());
      const wasSpooled = project.objects("totals").some((path) => path.endsWith(".log"));
      return [lines(await collect(values.totals))[0], wasSpooled, steps.length];
    };
    const TOTALS = '40000 799980000 n "9999", x 2024-01-05 30000.00';

    test.each([
      ["CSV", "a.csv", CSV, readCsv],
      ["CSV with CRLF", "a.csv", CSV.replaceAll("\n", "\r\n"), readCsv],
      ["JSON Lines", "_a.json", JSONL, readJsonLines],
      ["gzip", "a.csv", gzipSync(CSV, { level: 0 }), readCsv],
    ])("of %s is read by the engine", async (_, name, content, reader) => {
      expect(await read(name, content, reader)).toEqual([TOTALS, false, 1]);
    });

    test.each([
      ["padded cells", Buffer.from(`${CSV}0, zé ,2024-01-05,,\n`)],
      ["a byte of Windows-1252", Buffer.from(`${CSV}0,zé,2024-01-05,,\n`, "latin1")],
      ["another spelling of a date", Buffer.from(`${CSV},,,,\n0,zé,5 Jan 2024,,\n`)],
    ])("with %s near its end is read as a small one is", async (_, content) => {
      expect(await read("a.csv", content, readCsv)).toEqual(["40001 799980000 zé 2024-01-05 30000.00", true, 1]);
    });

    test.each([
      ["a.csv", `${CSV}2.7,a,2024-01-05,,\n`, readCsv, 40_002, 'the column "id" is of type int, and cannot hold "2.7"'],
      ["a.csv", `${CSV}1,a\n`, readCsv, 40_002, "the row has 2 cells, and should have 5"],
      ["a.csv", `${CSV}1,"a,2024-01-05,,\n`, readCsv, 40_002, "a quoted cell is never closed"],
      ["a.json", `${JSONL}{"id": 1,\n`, readJsonLines, 40_001, "this is not JSON"],
      ["a.json", `${JSONL}{"name": {"a": 1}}\n`, readJsonLines, 40_001, "cannot hold an object"],
    ])("names the line of a fault, case %#", async (name, content, reader, line, message) => {
      const { failures } = await new Project({ [name]: content }).fail(
        { a: reader(name, WIDE).store("a") },
        optionsOf(),
      );
      expect(failures).toMatchObject([{ place: `${name}:${line}`, message: expect.stringContaining(message) }]);
    });

    test("of lines keeps the empty ones, and quotes", async () => {
      const project = new Project({ "a.txt": many((i) => (i % 2 ? "" : `"${i}, ${"x".repeat(60)}`)) });
      const table = readLines("a.txt").aggregate((c) => ({
        n: count(),
        least: c.line.min(),
        most: c.line.max().substring(1, 6),
      }));
      expect(await linesOf({ table }, project)).toEqual({ table: ['40000  "9998,'] });
    });
  });
}
