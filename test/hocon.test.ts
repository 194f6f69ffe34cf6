import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ConfigFiles } from "../src/config/files.ts";
import { parse } from "../src/config/parse.ts";
import { render } from "../src/config/render.ts";
import { Resolver } from "../src/config/resolve.ts";
import { durationOf, sizeOf } from "../src/config/units.ts";
import { SourceText } from "../src/text/source-text.ts";
import { Project } from "./support/project.ts";

const CASES = JSON.parse(readFileSync(new URL("cases/hocon.json", import.meta.url), "utf8"));
const parsed = (text) => parse(new SourceText("/a.conf", text), () => []);

function resolved(text, files = {}, env = {}) {
  const tree = new ConfigFiles().tree(new Project({ "a.conf": text, ...files }).path("a.conf"));
  return new Resolver(tree, env).valueOf(tree);
}

test.each(CASES)("$name", ({ text, files, env, result }) => {
  if (result === "error") expect(() => resolved(text, files, env)).toThrow(/a\.conf:\d+:\d+: .*\n\d+ \| .*\n +\| *\^/);
  else expect(resolved(text, files, env)).toEqual(result);
});

test.each([
  ['a = """x\n"y""""', { a: 'x\n"y"' }],
  ["{ a : 1, b { c = 2, }, }", { a: 1, b: { c: 2 } }],
  ["[1, two words, 3e+2]", [1, "two words", 300]],
  ['a b.c "d.e" = 10.0foo // note\n3.14 = /x/y # note', { "a b": { "c d.e": "10.0foo" }, 3: { 14: "/x/y" } }],
  ['a."".b = truefoo\ninclude = 1', { a: { "": { b: "truefoo" } }, include: 1 }],
  ["a = [1] [2]\nb = {x=1} {y=2}\nc\n=\n1\n,d = 2", { a: [1, 2], b: { x: 1, y: 2 }, c: 1, d: 2 }],
  ["foo = { a = { c = 1 } }\nfoo = ${foo.a}\nfoo = { a = 2 }", { foo: { a: 2, c: 1 } }],
  ["x { a = ${y.d}, b = 1 }\nx.b = 3\ny { c = ${x.b}, d = 2 }\ny.d = 4", { x: { a: 4, b: 3 }, y: { c: 3, d: 4 } }],
  [
    "a = 9007199254740993, b = [-9007199254740991], c = 1e20",
    { a: "9007199254740993", b: [-9007199254740991], c: 1e20 },
  ],
  ['a =\n"""x":"y"""\nb =\n"c\\"= d"\ne =\n{ f = 1 }', { a: 'x":"y', b: 'c"= d', e: { f: 1 } }],
  ["o { a = [0] }\no { a += 1, a += 2 }", { o: { a: [0, 1, 2] } }],
  [
    "b { l = [1], l += 2 }\np = ${b} { l += 3 }\nq = { l = [0] } ${b}",
    { b: { l: [1, 2] }, p: { l: [1, 2, 3] }, q: { l: [1, 2] } },
  ],
  ["o { a { x = 1 } }\no { a = null, a { y = 2 } }", { o: { a: { y: 2 } } }],
  ["a = ${?x}${?y}\nb = ${?toString}\nc = ${?x} ${?y}", { c: " " }],
  ["__proto__ { x = 1 }\ny = ${__proto__.x}", JSON.parse('{ "__proto__": { "x": 1 }, "y": 1 }')],
  ['include "b"\ninclude required(file("c.properties"))', { j: [1], c: 2, p: { q: "a b", r: "é" } }],
])("%j", (text, result) => {
  const files = {
    "b.json": '{ "j": [1], "c": 1 }',
    "b.conf": "c = 2",
    "c.properties": "# note\np = 1\np.q : a \\\n  b\np.r=\\u00e9",
  };
  expect(resolved(text, files)).toEqual(result);
});

const doubling = (first, next) =>
  `a0 = ${first}\n${Array.from({ length: 60 }, (_, i) => `a${i + 1} = ${next(`\${a${i}}`)}`).join("\n")}`;

test.each([
  ["url = http://x", "expected a comma or a new line"],
  ["a = ${b}\nb = ${c}\nc = ${a}", "need each other: ${b} -> ${c} -> ${a} -> ${b}"],
  ["name = 1\na = ${nmae}", 'Did you mean "name"?'],
  ["a { b = ${a} }", "nested without end"],
  ["store =\njobs = 2", "a.conf:1:8: store has no value"],
  ["a.b += # none\nslurm { wait = 1 }", "a.conf:1:7: a.b has no value"],
  ["a { b :\n}", "a.conf:1:8: b has no value"],
  ["a..b = 1", "a dot with no key"],
  ['a = "C:\\dir"', "no escape"],
  ['include url("http://x")', "cannot come from a URL"],
  ['include classpath("x")', "cannot come from the classpath"],
  ['include "b.conf"', /include each other: \S*a.conf -> \S*b.conf -> \S*a.conf/],
  [`a = ${"[".repeat(5000)}`, "nested more than 100"],
  [doubling("x", (a) => a + a), "grows too large"],
  [doubling("[1]", (a) => a + a), "grows too large"],
  [doubling("{}", (a) => `{ x = ${a}, y = ${a} }`), "grows too large"],
  ["a += 1\n".repeat(5000), "wait for each other"],
])("refusal %#", (text, message) => {
  expect(() => resolved(text, { "b.conf": 'include "a.conf"' })).toThrow(message);
});

test("a file is read as people save it, and headrace config prints it", async () => {
  const text = 'a = "é"\r\nb = ${?B}\r\n';
  const project = new Project({
    "bom.conf": `\ufeff${text}`,
    "wide.conf": Buffer.from(`\ufeff${text}`, "utf16le"),
    "old.conf": Buffer.from(text, "latin1"),
  });
  for (const name of project.list("."))
    expect(JSON.parse((await project.cli(["config", name], { env: { B: "1" } })).stdout)).toEqual({ a: "é", b: "1" });
});

test("durations and sizes", () => {
  expect(["2 hours", "1.5s", "250", "1h30m", "2 weeks"].map(durationOf)).toEqual([
    7_200_000,
    1500,
    250,
    5_400_000,
    undefined,
  ]);
  expect(["1K", "1kB", "2 mebibytes", "1GiB", "7", "1 X"].map(sizeOf)).toEqual([
    1024,
    1000,
    2 << 20,
    1 << 30,
    7,
    undefined,
  ]);
});

test("rendering and parsing gives the same tree", () => {
  const key = fc.oneof(
    fc.constantFrom("a", "b", "a.b", "include", "__proto__", '"a.b"', "1", "a b"),
    fc.json({ maxDepth: 0 }).map((text) => JSON.stringify(text)),
  );
  const reference = fc.tuple(fc.constantFrom("", "?"), key).map(([mark, path]) => `\${${mark}${path}}`);
  const scalar = fc.oneof(
    fc.constantFrom("1.10", "-3e+2", "true", "null", "two  words", '"""a\n"b"""'),
    fc.string({ unit: "binary" }).map((text) => JSON.stringify(text)),
  );
  const { fields } = fc.letrec((tie) => ({
    fields: fc
      .array(fc.tuple(key, tie("value")), { maxLength: 5 })
      .map((pairs) => pairs.map((pair) => pair.join(" = ")).join("\n")),
    value: fc.oneof(
      { depthSize: "small" },
      scalar,
      reference,
      tie("fields").map((text) => `{ ${text} }`),
      fc.array(tie("value"), { maxLength: 3 }).map((items) => `[${items.join(", ")}]`),
      fc.tuple(reference, fc.constantFrom("", " "), tie("value")).map((parts) => parts.join("")),
    ),
  }));
  const bare = (tree) =>
    JSON.stringify(tree, (name, value) => (name === "at" ? undefined : value instanceof Map ? [...value] : value));
  const holds = (text) => {
    const tree = parsed(text);
    expect(bare(parsed(render(tree)))).toBe(bare(tree));
  };
  fc.assert(fc.property(fields, holds), {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.ROUNDS ?? 1000),
  });
});
