import { sheet, step } from "headrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { Project, ran } from "./support/project.ts";
import { workbook, zipOf } from "./support/workbook.ts";

const read = async (content, schema, options) =>
  (await new Project({ "s.xlsx": await content }).run({ rows: sheet("s.xlsx", schema, options) })).values.rows;

const cellsIn = async (cells, settings) =>
  (await read(workbook({ S: [["a"], ...cells.map((cell) => [cell])] }, settings))).map(({ a }) => a);

test("a workbook gives the rows of its CSV, so changing to it reruns nothing", async () => {
  const rows = [
    ["Run 4"],
    [],
    [" sample ", "id", "note"],
    ["Zoë", '<c s="1"><v>7</v></c>'],
    [""],
    ["B", '<c r="C6"><v>2.5</v></c>'],
  ];
  const project = new Project({
    "s.csv": "sample,id,note\nZoë,007,\nB,,2.5\n",
    "s.xlsx": await workbook({ S: rows }, { formats: ["000"] }),
  });
  const count = (path) => ({ n: step("count", { inputs: { rows: sheet(path) }, run: ({ rows }) => rows.length }) });
  expect(ran(await project.run(count("s.csv")))).toEqual(["count"]);
  expect(ran(await project.run(count("s.xlsx")))).toEqual([]);
});

test("strings, booleans and the results of formulas", async () => {
  const strings = [
    "<t>007</t>",
    '<r><t xml:space="preserve">a </t></r><r><t>&amp; &#x1F600;</t></r><rPh><t>no</t></rPh>',
  ];
  const cells = {
    '<c t="s"><v>0</v></c>': "007",
    '<c t="s"><v>1</v></c>': "a & 😀",
    "a_x000D_\nb_x005F_x0041_": "a\nb_x0041_",
    '<c t="b"><v>1</v></c>': "TRUE",
    "<c><f>0.1+0.2</f><v>0.30000000000000004</v></c>": "0.3",
    '<c t="str"><f>"0"&amp;1</f><v>01</v></c>': "01",
    '<c t="e"><f>NA()</f><v>#N/A</v></c>': "#N/A",
    '<c t="d"><v>2024-02-13T00:00:00Z</v></c>': "2024-02-13",
  };
  expect(await cellsIn(Object.keys(cells), { strings })).toEqual(Object.values(cells));
});

test("a format pads a number or makes it a date, but never rounds it", async () => {
  const cases = [
    ['"S"000', 7, "S007"],
    ["000", 7.5, "7.5"],
    ["0.00", 1.2345, "1.2345"],
    ["#,##0", 1234567, "1234567"],
    ["0%", 0.125, "0.125"],
    [14, 45335, "2024-02-13"],
    [31, 45335, "2024-02-13"],
    ["d mmm yy", 45335.5, "2024-02-13"],
    [22, 45335.5625, "2024-02-13T13:30:00"],
    ["h:mm", 0.4375, "10:30:00"],
    ["mm:ss", 0.001, "00:01:26.400"],
    ["h:mm", 45335.5, "2024-02-13T12:00:00"],
    ["[h]:mm", 1.5, "36:00:00"],
  ];
  const cells = cases.map(([, value], i) => `<c s="${i + 1}"><v>${value}</v></c>`);
  expect(await cellsIn(cells, { formats: cases.map(([code]) => code) })).toEqual(cases.map(([, , text]) => text));
  expect(await cellsIn(['<c s="1"><v>43873</v></c>'], { formats: [14], is1904: true })).toEqual(["2024-02-13"]);
});

test("text with a decimal comma does not change the numbers beside it", async () => {
  const rows = await read(
    workbook({ S: [["Depth"], ["0,5"], [1.234], ["1.234"]] }),
    z.object({ depth: z.coerce.number() }),
  );
  expect(rows).toEqual([{ depth: 0.5 }, { depth: 1.234 }, { depth: 1234 }]);
});

test("the worksheet is the one that is named, or the only one that can be meant", async () => {
  const [march, notes] = [
    [["a"], ["x"]],
    [["Read me"], ["<c><f>1</f></c>"]],
  ];
  expect(await read(workbook({ Empty: [], ".lists": [["b"]], March: march }))).toEqual([{ a: "x" }]);
  const several = workbook({ Notes: notes, March: march });
  expect(await read(several, z.object({ a: z.string() }))).toEqual([{ a: "x" }]);
  expect(await read(several, undefined, { worksheet: "march" })).toEqual([{ a: "x" }]);
  await expect(read(several)).rejects.toThrow(/several worksheets could be meant\n.*worksheet: "Notes" or "March"/);
  await expect(read(several, z.object({ b: z.string() }))).rejects.toThrow("no worksheet has all of the columns b");
  await expect(read(several, undefined, { worksheet: "Marc" })).rejects.toThrow('Did you mean "March"?');
  await expect(read(several, z.object({ a: z.coerce.number() }))).rejects.toThrow(
    /s.xlsx\[March\]:2: .*column a holds "x"/,
  );
});

const compound = (text) => Buffer.concat([Buffer.from("d0cf11e0a1b11ae1", "hex"), Buffer.from(text, "utf16le")]);

test.each([
  ["Excel's old .xls format", () => compound("Workbook")],
  ["the workbook has a password", () => compound("EncryptedPackage")],
  ["the OpenDocument format (.ods)", () => zipOf({ mimetype: "", "content.xml": "" })],
  ["a zip, but not an .xlsx workbook", () => zipOf({ "s.csv": "a\n" })],
  ["Check that it was copied whole", async () => (await workbook({ S: [["a"]] })).subarray(0, 300)],
  ["its part xl/sheet0.xml is not XML", () => workbook({ S: [["<c>"]] })],
  ["the formula in A2 was saved without its result", () => workbook({ S: [["a"], ['<c r="A2"><f>1+1</f><v/></c>']] })],
  [
    "the formula in A3 was saved without its result",
    () =>
      workbook(
        { S: [["a"], ['<c r="A3"><f>1+1</f><v>0</v></c>']] },
        {
          parts: {
            "xl/workbook.xml":
              '<workbook><sheets><sheet name="S" r:id="r0"/></sheets><calcPr fullCalcOnLoad="1"/></workbook>',
          },
        },
      ),
  ],
  ["the sheet is empty", () => workbook({ S: [] })],
])("a workbook is refused by cause: %s", async (message, content) => {
  await expect(read(content())).rejects.toThrow(message);
});
