import { sheet, step } from "headrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { Project, ran } from "./support/project.ts";

const CLEAN = 'sample,id,note\nZoë,007,"a, b; €"\nB,2,\n';
const ROWS = [
  { sample: "Zoë", id: "007", note: "a, b; €" },
  { sample: "B", id: "2", note: "" },
];

const read = async (content, schema, options) =>
  (await new Project({ "s.csv": content }).run({ rows: sheet("s.csv", schema, options) })).values.rows;

test.each(
  Object.entries({
    clean: CLEAN,
    "a BOM": `\ufeff${CLEAN}`,
    "UTF-16": Buffer.from(`\ufeff${CLEAN}`, "utf16le"),
    "big-endian UTF-16 with no mark": Buffer.from(CLEAN, "utf16le").swap16(),
    "Windows-1252": Buffer.from(CLEAN.replace("€", "\x80"), "latin1"),
    CRLF: CLEAN.replaceAll("\n", "\r\n"),
    "CR and no final newline": CLEAN.trim().replaceAll("\n", "\r"),
    semicolons: 'sample;id;note\nZoë;007;"a, b; €"\nB;2;\n',
    tabs: "sample\tid\tnote\nZoë\t007\ta, b; €\nB\t2\t\n",
    "a sep= line": "sep=|\nsample|id|note\nZoë|007|a, b; €\nB|2|\n",
    "a title and a comment": `Run 4,,\n# exported, by hand\n\n${CLEAN}`,
    "a Markdown fence": `\`\`\`csv\n${CLEAN}\`\`\`\n`,
    "empty rows and columns": 'sample,id,note,\n,,,\nZoë,007,"a, b; €",\n\nB,2\n,,,\n',
    padding: ' sample , id , note\nZoë , 007, "a, b; €" \nB,2, \n',
  }),
)("a sheet saved with %s gives the same rows", async (_, content) => {
  expect(await read(content)).toEqual(ROWS);
});

test("one column, no rows, and empty cells in a TSV", async () => {
  expect(await read("sample\na\nb c\n")).toEqual([{ sample: "a" }, { sample: "b c" }]);
  expect(await read("a,b\n")).toEqual([]);
  expect(await read("a\tb\tc\n\t\t3\n1\t\t3\n")).toEqual([
    { a: "", b: "", c: "3" },
    { a: "1", b: "", c: "3" },
  ]);
});

test("the names of rows, as R and pandas write them, are a column with no name", async () => {
  expect(await read('"","id","mg"\n"1","a",1.5\n')).toEqual([{ "": "1", id: "a", mg: "1.5" }]);
  expect(await read(",count\nBRCA1,5\nTP53,7\n")).toEqual([
    { "": "BRCA1", count: "5" },
    { "": "TP53", count: "7" },
  ]);
  expect(await read(",id\n0,a\n", z.strictObject({ id: z.string() }))).toEqual([{ id: "a" }]);
  expect(await read(",Title\na,b\n1,2\n3,4\n")).toEqual([
    { a: "1", b: "2" },
    { a: "3", b: "4" },
  ]);
  expect(await read(",a,b\n,1,2\n")).toEqual([{ a: "1", b: "2" }]);
});

test.each([
  ["name;mg (a, b)\nAnn;1,5\n", [{ name: "Ann", "mg (a, b)": "1,5" }]],
  ["Samples, March\n\nid,x,y\na,1,2\n", [{ id: "a", x: "1", y: "2" }]],
  [
    "id,x\n\na,control\nb,5\n",
    [
      { id: "a", x: "control" },
      { id: "b", x: "5" },
    ],
  ],
  ["# counts per year, all sites\n2024,2025\n5,6\n", [{ 2024: "5", 2025: "6" }]],
  ["id,a;b\ns1,x;y\n", [{ id: "s1", "a;b": "x;y" }]],
  ["My samples\n\nid\n007\n", [{ id: "007" }]],
  [
    "id,x\n\na,NA\nb,2\n",
    [
      { id: "a", x: "NA" },
      { id: "b", x: "2" },
    ],
  ],
  ["x\n1,5\n2\n2,25\n", [{ x: "1,5" }, { x: "2" }, { x: "2,25" }]],
  ["# sample,n\na,100\n", [{ sample: "a", n: "100" }]],
  ["# id,x\n007,1\n", [{ id: "007", x: "1" }]],
  ["Samples, March 2026\nid,group,n\na,x,1\n", [{ id: "a", group: "x", n: "1" }]],
  ...["sample name, count\n", "sample name, Day 1\n\n", "country,2019\r\r\n"].map((header) => {
    const [id, n] = header.trim().split(/, ?/);
    return [
      `${header}a,pending\nb,5\n`,
      [
        { [id]: "a", [n]: "pending" },
        { [id]: "b", [n]: "5" },
      ],
    ];
  }),
])("the header and delimiter of %j are found without a schema", async (content, rows) => {
  expect(await read(content)).toEqual(rows);
});

test("saving a sheet in another way reruns nothing", async () => {
  const project = new Project({ "s.csv": CLEAN });
  const count = step("count", { inputs: { rows: sheet("s.csv") }, run: ({ rows }) => rows.length });
  await project.run({ count });
  project.write({ "s.csv": `\ufeff${CLEAN.replaceAll("\n", "\r\n")}` });
  expect(ran(await project.run({ count }))).toEqual([]);
});

const schema = z.object({ sample: z.string(), depth: z.coerce.number() });

test("a schema types the rows", async () => {
  expect(await read("sample,depth\na,30\n", schema)).toEqual([{ sample: "a", depth: 30 }]);
});

test.each([
  ["", undefined, "s.csv: sheet failed: the sheet is empty"],
  ["a,a\n1,2\n", undefined, 's.csv:1: sheet failed: two columns are named "a"'],
  ["a,b\n1,2\n\n1,2,3\n", undefined, "s.csv:4: sheet failed: column 3 has a value but no name in the header"],
  [
    "sample,Read 1,\ncontrol,c.fq,redo\ns1,a.fq,\n",
    undefined,
    "s.csv:2: sheet failed: column 3 has a value but no name",
  ],
  ['a,b\n1,2\n"3,4\n5,6\n', undefined, "s.csv:3: sheet failed: a quoted cell is never closed"],
  ["\x7fELF\x02\0\0\0", undefined, "this is not a text file"],
  ["sample,depth\na,30\nb,deep\n", schema, 's.csv:3: sheet failed: column depth holds "deep"'],
  ["smaple,depth\na,30\n", schema, 'there is no column "sample"\n  Is it "smaple"?'],
])("a bad sheet is refused with its line: %j", async (content, rules, message) => {
  await expect(read(content, rules)).rejects.toThrow(message);
});

const typed = z.object({
  sampleId: z.string(),
  depth: z.coerce.number(),
  day: z.coerce.date(),
  note: z.string().optional(),
});
const TYPED = [
  { sampleId: "007", depth: 1234.5, day: new Date("2024-02-13"), note: "1,5" },
  { sampleId: "1.000", depth: 2000, day: new Date("2024-03-01"), note: "01.03.2024" },
];

test.each(
  Object.entries({
    clean: 'sampleId,depth,day,note\n007,1234.5,2024-02-13,"1,5"\n1.000,2000,2024-03-01,01.03.2024\n',
    German: "Sample ID;DEPTH;Day;Note\n007;1.234,5;13.02.2024;1,5\n1.000;2.000;01.03.2024;01.03.2024\n",
    American: "sample_id\tdepth\tday\tnote\n007\t1,234.5\t2/13/2024\t1,5\n1.000\t2,000\t3/1/2024\t01.03.2024\n",
    British: "Run;4\nsampleId;depth;day;note\n007;1 234.5;13 Feb 2024;1,5\n1.000;2000;1st March 2024;01.03.2024\n",
  }),
)("with a schema, %s spellings give the same rows, and text stays as it is", async (_, content) => {
  expect(await read(content, typed)).toEqual(TYPED);
});

const one = (cell) => z.object({ a: cell });
const [number, date] = [one(z.coerce.number()), one(z.coerce.date())];
const monthFirst = (text) => new Date(Number(text.slice(6)), Number(text.slice(0, 2)) - 1, Number(text.slice(3, 5)));

test.each([
  ["a;b\n1.234;x\n", number, [{ a: 1.234 }]],
  ["a;b\n1.234;0,5\n", number.extend({ b: z.coerce.number() }), [{ a: 1234, b: 0.5 }]],
  ["a;b\n1.234;0,5\n", number.extend({ b: z.string() }), [{ a: 1.234, b: "0,5" }]],
  ["a;b\n1,5;x\n", one(z.string().transform(Number)), [{ a: 1.5 }]],
  ["a\n01/02/2024\n13/02/2024\n", one(z.iso.date()), [{ a: "2024-02-01" }, { a: "2024-02-13" }]],
  ["a\n13.2.2024 1:30 PM\n", one(z.iso.datetime()), [{ a: "2024-02-13T13:30:00Z" }]],
  ["a\n01.02.2024\n", date.transform(({ a }) => ({ day: a })), [{ day: new Date("2024-02-01") }]],
  ["a\n01/02/2024\n", one(z.string().transform(monthFirst)), [{ a: new Date(2024, 0, 2) }]],
  ["a;b\n1.000,5;x\n", one(z.string().transform((text) => text.split(",").length)), [{ a: 2 }]],
  ["Sample,Result,Flag\na,b,c\n1,x,y\n", number.extend({ b: z.string() }), [{ a: 1, b: "x" }]],
  ["a,A\nx,y\n", one(z.string()), [{ a: "x" }]],
  ["A,Other\nx,y\n", z.looseObject({ a: z.string() }), [{ a: "x", Other: "y" }]],
  [
    "Kind,Size\nbox,3\n",
    z.discriminatedUnion("kind", [z.object({ kind: z.literal("box"), size: z.coerce.number() })]),
    [{ kind: "box", size: 3 }],
  ],
])("the schema decides what is respelt: %j", async (content, rules, rows) => {
  expect(await read(content, rules)).toEqual(rows);
});

test("a schema that is written by hand has its columns found too", async () => {
  const validate = async ({ depth }) =>
    Number.isNaN(Number(depth)) ? { issues: [{ message: "no", path: [{ key: "depth" }] }] } : { value: Number(depth) };
  expect(await read("Depth;x\n2,5;y\n", { "~standard": { version: 1, vendor: "own", validate } })).toEqual([2.5]);
});

test.each([
  ["a;b\n1,234;x\n", number, /s.csv:2: .*column a: "1,234" could be 1234 or 1.234\n.*option decimalMark/],
  ["a\n01/02/2024\n", date, /s.csv:2: .*could have its day or its month first\n.*option dateOrder/],
  ["a\n01/02/24\n", date, '"01/02/24" does not show which part is the year'],
  ["a\n13-Feb-26\n", one(z.iso.date()), "Write years with four digits"],
  ["a;b\n1.000;x\n950;y\n", number, '"1.000" could be 1.000 or 1000'],
  ["key,field\n1,b\n2,a\n3,c\n", number, 'there is no column "a"'],
  ["a\n45335\n", date, "a spreadsheet's number for a day"],
  ["a\n31/02/2024\n", date, 'column a holds "31/02/2024"'],
  ["a;b\n1,5;x\n", one(z.coerce.number().max(1)), 'column a holds "1,5": Too big'],
  ["A,_a\nx,y\n", one(z.string()), 'two columns are named "a"'],
])("what a schema leaves open is refused: %j", async (content, rules, message) => {
  await expect(read(content, rules)).rejects.toThrow(message);
});

test("options settle what a column does not", async () => {
  const rules = number.extend({ b: z.coerce.date() });
  expect(await read("a;b\n1,234;01/02/2024\n", rules, { decimalMark: ",", dateOrder: "dmy" })).toEqual([
    { a: 1.234, b: new Date("2024-02-01") },
  ]);
  expect(() => sheet("s.csv", rules, { dateorder: "dmy" })).toThrow('Did you mean "dateOrder"?');
  expect(() => sheet("s.csv", rules, { dateOrder: "ymd" })).toThrow('must be "dmy" or "mdy"');
});
