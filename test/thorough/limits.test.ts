import { truncateSync } from "node:fs";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { param, step } from "headrace";
import { expect, test } from "vitest";
import { IMPORTS, Project } from "../support/project.ts";
import { workbook, zipOf } from "../support/workbook.ts";

/* Input past each limit of docs/limits.md must be refused by name, within a small heap. */

const MIB = 1 << 20;
const env = { NODE_OPTIONS: "--max-old-space-size=256" };

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i));
const lines = (count, make) => times(count, make).join("\n");
const doubling = (make) => lines(60, (i) => make(i + 1, i));

/** A file that is given as a number is that many zeros, and takes no room on the disk. */
async function expectRefusal(files, message, args = []) {
  const project = new Project();
  for (const [name, content] of Object.entries(files)) {
    project.write({ [name]: typeof content === "number" ? "" : await content });
    if (typeof content === "number") truncateSync(project.path(name), content);
  }
  const { status, stderr } = await project.cli(["run", ...args], { env });
  expect(stderr.slice(0, 2000)).toContain(message);
  expect([1, 2]).toContain(status);
  expect(stderr).not.toMatch(/RangeError|node:internal/);
  expect(stderr.length).toBeLessThan(10_000);
}

/** Most of the time goes into starting the CLI, so two cases run at once. Each starts with its message. */
const inPairs = (cases) => (kind, check) => {
  for (let i = 0; i < cases.length; i += 2) {
    const pair = cases.slice(i, i + 2);
    test(`${kind}: ${pair.map(([message]) => message).join("; ")}`, () => Promise.all(pair.map(check)));
  }
};

const exporting = (code) => ({
  "pipeline.ts": `${IMPORTS}import { fromRows, readCsv, readJsonLines, readLines } from "headrace/table";
    const times = (length: number) => Array.from({ length }, (_, i) => i);
    const one = fromRows([{ a: 1, s: "x" }], { a: "int", s: "string" });
    export const it = ${code};`,
});

const part = (pieces) => workbook({ S: [] }, { parts: { "xl/sheet0.xml": Readable.from(pieces) } });
const MIB_OF = (char) => Buffer.alloc(MIB, char);

inPairs([
  ["a sheet can be at most 64 MiB", () => 65 * MIB],
  [
    "more than the limit of 67108864 cells",
    () => `${times(100_000, (i) => `c${i}`).join(",")}\n${"1,2\n".repeat(1000)}`,
  ],
  ["unpacks to more than the limit of 256 MiB", () => part(Array(257).fill(MIB_OF(" ")))],
  ["more than the limit of 32767 characters", () => part(["<c><v>", ...Array(100).fill(MIB_OF("1"))])],
  ["nests deeper than the limit of 100", () => part(["<a>".repeat(3_000_000)])],
  [
    "as text, the sheet is larger than the limit of 64 MiB",
    () => workbook({ S: times(5000, () => ['<c t="s"><v>0</v></c>']) }, { strings: [`<t>${"x".repeat(30_000)}</t>`] }),
  ],
  [
    "the sheet is larger than the limit",
    () => workbook({ S: times(5000, (i) => [`<c r="XFD${i + 1}"><v>1</v></c>`]) }),
  ],
])("a sheet", async ([message, content]) => {
  await expectRefusal({ "pipeline.ts": `${IMPORTS}export const it = sheet("s");`, s: content() }, message);
});

inPairs([
  ["nests deeper than the limit of 100", `command("c", { run: sh\`${"$(".repeat(10_000)}\${"x"}\` })`],
  ["nested over 1000 deep", 'step("s", { run: () => times(100_000).reduce((inner) => [inner], []) })'],
  ["at most 10000 columns", 'fromRows([], Object.fromEntries(times(100_000).map((i) => ["c" + i, "int"])))'],
  ["at most 5000 operations", "times(100_000).reduce((table) => table.distinct(), one).count()"],
  ["DuckDB's limit of 1000 operations", "times(4000).reduce((table) => table.filter((c) => c.a.gt(0)), one).count()"],
  ["it can be 400 deep", "one.select((c) => ({ a: times(100_000).reduce((x) => x.plus(1), c.a) }))"],
  ["100000 parts", "one.filter((c) => c.a.isIn(times(500_000)))"],
  ["nested too deeply", "one.select((c) => ({ a: times(100).reduce((x) => x.dividedBy(2), c.a) })).collect()"],
  ["from 1 to 10000", "one.select((c) => ({ s: c.s.padStart(1e9) }))"],
  ["the row is larger than the limit of 16 MiB", 'fromRows([{ s: "x".repeat(17 << 20) }], { s: "string" }).count()'],
  [
    "more than the 1000000 rows that can be collected",
    '[fromRows(times(1100).map((a) => ({ a })), { a: "int" })].map((t) => t.join(t.rename({ a: "b" }), { on: (x) => x.a.ge(0) }).withColumns((c) => Object.fromEntries(times(30).map((i) => ["c" + i, c.a]))))[0].collect()',
  ],
])("a pipeline's code", async ([message, code]) => {
  await expectRefusal(exporting(code), message);
});

const gzipped = (start, piece, count) => Buffer.concat([gzipSync(start), ...Array(count).fill(gzipSync(piece))]);

inPairs([
  [
    "a line is longer than the limit of 16 MiB",
    'readCsv("t", { a: "string" })',
    () => gzipped("a\n", MIB_OF("x"), 1000),
  ],
  [
    "line is longer than the limit",
    'readLines("t")',
    () => gzipped(Buffer.from("\ufeffx", "utf16le"), MIB_OF("x"), 1000),
  ],
  [
    "a quoted cell is never closed",
    'readCsv("t", { a: "string" })',
    () => gzipped('a\n"', `${"x".repeat(MIB)}\n`, 500),
  ],
  [
    "item 1: count failed: the row is larger than the limit of 16 MiB",
    'readJsonLines("t", { a: "string" })',
    () => gzipped('[\n{"a": [\n', `"${"x".repeat(MIB)}",\n`, 500),
  ],
])("a table's file", async ([message, table, content]) => {
  await expectRefusal({ ...exporting(`${table}.count()`), t: content() }, message);
});

const growing = (first, next) =>
  `a0 = ${first}\n${doubling((n, m) => `a${n} = ${next(`\${a${m}}`)}`)}\nparams.x = \${a60}`;

inPairs([
  ["larger than the limit of 4 MiB", 5 * MIB],
  ["may have 1000 includes", 'include "empty.conf"\n'.repeat(2000)],
  ["nested more than 100 deep", `a = ${"[".repeat(MIB)}`],
  ["this value grows too large", growing("x", (a) => a + a)],
  ["value grows too large", growing("[1]", (a) => a + a)],
  ["the config grows too large", growing("{}", (a) => `{ x = ${a}, y = ${a} }`)],
  ["more than 1000 values wait for each other", "params.x += 1\n".repeat(50_000)],
])("a config", async ([message, config]) => {
  await expectRefusal(
    { "pipeline.ts": `${IMPORTS}export const it = param("x", {});`, "headrace.conf": config, "empty.conf": "" },
    message,
  );
});

inPairs([
  ["larger than the limit of 8 MiB", 9 * MIB],
  ["this value expands to more than the limit", `set {v: ab} ${'set {v: s"$v$v"} '.repeat(60)}`],
  [
    "the file expands to more than the limit",
    `set {v: ab} ${'set {v: s"$v$v"} '.repeat(18)} ${lines(1000, (i) => `run echo s"${i}$v"`)}`,
  ],
  ["at most 200 bytes", `run touch {output: ${"x".repeat(MIB)}}`],
])("PipeScript", async ([message, script]) => {
  await expectRefusal({ "p.pipe": script }, message, ["p.pipe"]);
});

test("PipeScript: a zip that declares too much", async () => {
  const zip = await zipOf({ f: "x" });
  zip.writeUInt32LE(2 ** 31, zip.indexOf("PK\x01\x02") + 24);
  const files = { "p.pipe": "run ls {input: z.zip, type: dir}", "z.zip": zip };
  await expectRefusal(files, "more than the limit of 1 GiB", ["p.pipe"]);
});

const overList = (expression) => `1-1: {in: l, run: echo ~A, ~A: ${expression}}`;

inPairs([
  ["larger than the limit of 8 MiB", 9 * MIB],
  ["larger than the limit of 64 MiB", overList("{}"), 65 * MIB],
  ["more than the limit of 1000000 entries", overList("{}"), "reads/sample-0001.fq.gz\n".repeat(2_000_000)],
  ["this nests deeper than the limit of 100", `a: ${"[".repeat(MIB)}`],
  ["variables nest deeper than the limit of 100", `${lines(5000, (i) => `v${i}: $v${i + 1}`)}\n1-1: {run: echo $v0}`],
  ["the command nests deeper than the limit of 100", `1-1: {in: l, run: '${"$(".repeat(10_000)}~A', ~A: {}}`, "a b"],
  ["this value expands to more than the limit", `v0: ab\n${doubling((n, m) => `v${n}: $v${m}$v${m}`)}\n1-1: {run: a}`],
  [
    "expands to more than the limit",
    `v0: &v0 [l]\n${doubling((n, m) => `v${n}: &v${n} [*v${m}, *v${m}]`)}\n1-1: {run: a, in: *v60}`,
  ],
  [
    "the file expands to more than the limit",
    `1-1: {run: a, out: x}\n${doubling((n) => `${n + 1}-1: {in: ${n}-1.out, run: a, out: {mods: $LINE$LINE}}`)}`,
  ],
  ["line is longer than the limit of 10000 characters", overList(`{line: '${"1,".repeat(10_000)}1'}`)],
  ["takes longer than the limit of 2 s", overList("{line: '/(k+)+x/'}")],
])("PipelineDog", async ([message, project, list = "k".repeat(60)]) => {
  await expectRefusal({ "p.yml": project, l: list }, message, ["p.yml"]);
});

test("a table of 2,400 operations side by side, and an expression 390 deep, are within the limits", async () => {
  const deep = "one.select((c) => ({ a: times(390).reduce((x) => x.abs(), c.a), s: c.s }))";
  const project = new Project(
    exporting(`${deep}.union(...times(1200).map((i) => one.filter((c) => c.a.ne(i)).distinct())).count()`),
  );
  await project.json([], { env });
  expect(project.readJson("results/it.json")).toBe(1200);
});

test("a chain of 10,000 has no recursion limit, stored, ephemeral or mapped", async () => {
  const project = new Project();
  const chain = (next) => Array.from({ length: 10_000 }).reduce(next, param("start", 0));
  const link = (cache) => (n) => step(cache, { inputs: { n }, cache, run: ({ n }) => n + 1 });
  const targets = {
    stored: chain(link("store")),
    ephemeral: chain(link("ephemeral")),
    mapped: chain((n) => n.map((value) => value + 1)),
  };
  expect((await project.run(targets)).values).toEqual({ stored: 10_000, ephemeral: 10_000, mapped: 10_000 });
  expect((await project.run({ stored: targets.stored })).counts).toMatchObject({ ran: 0, cached: 10_000 });
});
