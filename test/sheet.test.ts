import { sheet, step } from "headrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { Project, ran } from "./support/project.ts";

const CLEAN = 'sample,id,note\nZoë,007,"a, b; €"\nB,2,\n';
const ROWS = [
  { sample: "Zoë", id: "007", note: "a, b; €" },
  { sample: "B", id: "2", note: "" },
];

const read = async (content, schema) =>
  (await new Project({ "s.csv": content }).run({ rows: sheet("s.csv", schema) })).values.rows;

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
  ['a,b\n1,2\n"3,4\n5,6\n', undefined, "s.csv:3: sheet failed: a quoted cell is never closed"],
  ["PK\x03\x04\0\0\0\0", undefined, "this is not a text file"],
  ["sample,depth\na,30\nb,deep\n", schema, 's.csv:3: sheet failed: column depth holds "deep"'],
  ["smaple,depth\na,30\n", schema, 'there is no column "sample"\n  Is it "smaple"?'],
])("a bad sheet is refused with its line: %j", async (content, rules, message) => {
  await expect(read(content, rules)).rejects.toThrow(message);
});
