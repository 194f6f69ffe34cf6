import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import fc from "fast-check";
import { all, command, formats, sh, step } from "headrace";
import { describe, expect, test } from "vitest";
import { collect, Project, ran } from "./support/project.ts";

const giving = (value, format, name = "value") => step(name, { inputs: { value }, format, run: ({ value }) => value });
const streaming = (rows, format, name = "value") =>
  step(name, {
    inputs: { rows },
    format,
    async *run({ rows }) {
      yield* rows;
    },
  });

describe("the default format", () => {
  test("gives back what it was given", async () => {
    const awkward = [
      [undefined, null, Number.NaN, -0, Number.NEGATIVE_INFINITY, 2n ** 80n, "\ud800", new Date(0)],
      new Map([[{ a: 1 }, new Set([Buffer.from("a"), new Uint8Array([1])])]]),
      [{ $date: "no" }, { $object: [] }, { $a: 1, $b: undefined }, '{"$', JSON.parse('{"__proto__": 1}')],
      Object.assign(Object.create(null), { b: 1, a: 2 }),
      undefined,
    ];
    const options = { withBigInt: true, withDate: true, withMap: true, withSet: true, withNullPrototype: true };
    const values = [...awkward, ...fc.sample(fc.anything(options), { seed: 1, numRuns: 200 })];
    const project = new Project();
    const targets = { values: all(values.map((value) => giving(value))), rows: streaming(values) };
    for (const _ of ["computed", "cached"]) {
      const result = await project.run(targets);
      expect(result.values.values).toStrictEqual(values);
      expect(await collect(result.values.rows)).toStrictEqual(values);
    }
  });

  class Model {}
  const circle = [];
  circle.push(circle);

  test.each([
    [{ fit: [new Model()] }, "cannot store a Model, found at value.fit[0]"],
    [{ "a b": () => 1 }, 'cannot store a function, found at value["a b"]'],
    [/a/, "cannot store a RegExp"],
    [new Float32Array(1), "cannot store a Float32Array"],
    [[Symbol.iterator], "cannot store a symbol"],
    [circle, "cannot store a value that holds itself"],
    [[Promise.resolve(1)], "Await it"],
  ])("refuses the rest by name: %#", async (value, message) => {
    const project = new Project();
    expect((await project.fail({ it: giving(value) })).failures[0].message).toContain(message);
    expect([project.records, project.objects("value")]).toEqual([[], []]);
  });
});

const columns = { name: "string", n: "number", ok: "boolean", big: "bigint?", at: "date?", note: "string?" };
const rows = [
  { name: 'a,"b"\r\nc', n: 0.1, ok: true, big: 2n ** 70n, at: new Date(0), note: "" },
  { name: "007", n: -1, ok: false, big: null, at: null, note: null },
];
const csv = `name,n,ok,big,at,note\n"a,""b""\r\nc",0.1,true,${2n ** 70n},1970-01-01T00:00:00.000Z,""\n007,-1,false,,,\n`;

test.each([
  [".txt", formats.text, "\ufeffé\r\n", "\ufeffé\r\n"],
  [".json", formats.json, { a: [1] }, '{\n  "a": [\n    1\n  ]\n}\n'],
  [".txt", formats.lines, ["a", "", "b"], "a\n\nb\n"],
  [".txt", formats.lines, [], ""],
  [".jsonl", formats.jsonLines, [{ a: "\n" }, 1], '{"a":"\\n"}\n1\n'],
  [".csv", formats.delimited(columns), rows, csv],
  [
    ".tsv",
    formats.delimited({ a: "string?" }, { delimiter: "\t", header: false }),
    [{ a: "\t" }, { a: null }],
    '"\t"\n\n',
  ],
])(
  "a built-in format writes a plain %s file, gzipped or not, from a value or a stream: %#",
  async (suffix, format, value, text) => {
    const project = new Project();
    const zipped = formats.gzip(format);
    const { values } = await project.run({
      plain: giving(value, format, "plain"),
      zipped: giving(value, zipped, "zipped"),
    });
    expect(values).toEqual({ plain: value, zipped: value });
    const [[plain], [packed]] = [project.objects("plain"), project.objects("zipped")];
    expect([plain.endsWith(suffix), packed.endsWith(`${suffix}.gz`)]).toEqual([true, true]);
    expect([project.read(plain), gunzipSync(readFileSync(project.path(packed))).toString()]).toEqual([text, text]);
    if (!Array.isArray(value)) return;
    const { stream } = (await project.run({ stream: streaming(value, zipped) })).values;
    expect([await collect(stream), await collect(stream)]).toEqual([value, value]);
  },
);

test.each([
  [formats.text, 1, "cannot store a number with formats.text"],
  [formats.lines, ["a\nb"], "cannot store a line that holds a line end"],
  [formats.lines, "a", "cannot store a string in a format of rows"],
  [formats.json, { at: new Date(0) }, "cannot store a Date as JSON, found at value.at"],
  [formats.gzip(formats.jsonLines), [Number.NaN], "cannot store NaN as JSON"],
  [formats.delimited({ n: "number" }), [{ n: 1 }, { n: "2" }], "row 2: its column n must be a number, but is a string"],
  [{ suffix: ".x", encode: () => 1, decode: () => 1 }, 1, "a format must write text or bytes"],
])("a format refuses what it would not give back: %#", async (format, value, message) => {
  expect((await new Project().fail({ it: giving(value, format) })).failures[0].message).toContain(message);
});

test("a user's format stores its own types, and a change to how it reads reaches the consumers", async () => {
  const project = new Project();
  const build = (decode) => {
    const url = step("url", {
      format: { suffix: ".url", encode: (value) => value.href, decode },
      run: () => new URL("a:b"),
    });
    return { text: step("text", { inputs: { url }, run: ({ url }) => url.href }) };
  };
  expect((await project.run(build(async (stored) => new URL(await stored.text())))).values.text).toBe("a:b");
  const changed = await project.run(build(async (stored) => new URL(`${await stored.text()}c`)));
  expect([changed.values.text, ran(changed)]).toEqual(["a:bc", ["text", "url"]]);
});

test("a command reads a value in its format through asFile", async () => {
  const sorted = command("sort", { run: sh`sort ${streaming(["b", "a"], formats.lines).asFile()}` });
  expect(await (await new Project().run({ sorted })).values.sorted.text()).toBe("a\nb\n");
});

test("a stream that fails half-way leaves nothing", async () => {
  const project = new Project();
  const broken = step("broken", {
    format: formats.gzip(formats.lines),
    async *run() {
      for (let i = 0; i < 1000; i++) yield "x".repeat(1000);
      throw new Error("the source dried up");
    },
  });
  expect((await project.fail({ broken })).failures[0].message).toMatch(/^the source dried up/);
  expect([project.records, project.objects("broken")]).toEqual([[], []]);
});

test("a stream larger than the heap passes through two steps", async () => {
  const project = new Project({
    "pipeline.ts": `
      import { formats, step } from "headrace";
      const rows = step("rows", { async *run() { for (let i = 0; i < 20_000; i++) yield { text: String(i).padEnd(5000) }; } });
      const upper = step("upper", { inputs: { rows }, format: formats.lines, async *run({ rows }) { for await (const row of rows) yield row.text; } });
      export const size = step("size", { inputs: { upper }, async run({ upper }) { let n = 0; for await (const line of upper) n += line.length; return n; } });`,
  });
  await project.json([], { env: { NODE_OPTIONS: "--max-old-space-size=64" } });
  expect(project.readJson("results/size.json")).toBe(100_000_000);
});

test("each consumer gets its own instance from a user's format, and its own copy of what is only frozen on top", async () => {
  class Box {
    list = [3, 1, 2];
  }
  const box = step("box", { format: { suffix: "", encode: () => "", decode: () => new Box() }, run: () => 0 });
  const frozen = giving({ list: [3, 1, 2] }).map(Object.freeze);
  const vandal = step("vandal", {
    inputs: { box, frozen },
    run: ({ box, frozen }) => [box.list.sort(), frozen.list.sort()],
  });
  const reader = step("reader", {
    inputs: { box, frozen, vandal },
    run: ({ box, frozen }) => [box.list[0], frozen.list[0]],
  });
  expect((await new Project().run({ reader })).values.reader).toEqual([3, 3]);
});
