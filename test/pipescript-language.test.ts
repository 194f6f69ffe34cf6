import fc from "fast-check";
import { expect, test } from "vitest";
import { loadScript } from "../src/languages/pipescript/compile.ts";
import { parse } from "../src/languages/pipescript/parse.ts";
import { print } from "../src/languages/pipescript/print.ts";
import { expand } from "../src/languages/pipescript/variables.ts";
import { SourceText } from "../src/text/source-text.ts";
import { Project } from "./support/project.ts";

const LOCATED = /^.*\.pipe:\d+:\d+: .*\n\d+ \| .*\n +\| [ \t]*\^/s;
const SEEDED = { seed: Number(process.env.SEED ?? 5), numRuns: 2000 };

function argvOf(text, params = {}) {
  const source = new SourceText("/s.pipe", text);
  return expand(parse(source), params, source).map(({ args }) => args.map(({ parts }) => parts.join("")));
}

function load(text, project = new Project()) {
  project.write({ "s.pipe": text, "data.txt": "" });
  return loadScript(project.path("s.pipe"), {});
}

test.each([
  ["run a\n  b # no\n c#d run e", [["a", "b", "c#d"], ["e"]]],
  ['run npm `run` "set" runner', [["npm", "run", "set", "runner"]]],
  ["run a > b | 'c d' ; * ~ x$y $ a\"b", [["a", ">", "b", "|", "'c", "d'", ";", "*", "~", "x$y", "$", 'a"b']]],
  ['run "a b" "" "$v" "\\t\\u00e9\\101\\$\\"\\\\"', [["a b", "", "$v", '\téA$"\\']]],
  ['set{v: run, vv: "$v",} run $v ${v}x s"$vv ${v}v \\$v $ $v.x"', [["run", "run", "x", "$v runv $v $ run.x"]]],
  ["set {a: 1, b: 2} set {a: $b, b: $a} run $a $b set {a: 3} run $a", [["2", "1"], ["3"]]],
  ['set {v: "a b"} run $v', [["a b"]]],
])("%j", (text, argv) => expect(argvOf(text)).toEqual(argv));

test("a param holds against every set", () => {
  expect(argvOf('set {a: 1} set {a: 2, b: s"$a!"} run $a $b $c', { a: "x", c: "y" })).toEqual([["x", "x!", "y"]]);
});

test("a script is read however it was saved", () => {
  const text = "run é # one\nrun b";
  for (const saved of [
    Buffer.from(`\ufeff${text.replace("\n", "\r\n")}`),
    Buffer.from(text.replace("\n", "\r"), "latin1"),
    Buffer.from(`\ufeff${text}`, "utf16le"),
  ]) {
    expect(argvOf(saved)).toEqual([["é"], ["b"]]);
  }
});

test.each([
  ["rn a", /:1:1: expected run, set or package, but found "rn"\n1 \| rn a\n {2}\| \^\nDid you mean "run"/],
  ["run a\nrun curl http://x", /:2:14: expected an argument, but found ":"[\s\S]*a URL too/],
  ["run {input: s3://x}", /:1:15: expected "," or "}"[\s\S]*a URL too/],
  ['run "a\nb"', /:1:5: this quote is never closed/],
  ['run "a\\q"', /:1:7: \\q is not an escape/],
  ["run {input: a", /:1:5: this "{" is never closed/],
  ["run {input: {a: b}}", /do not nest/],
  ["run `ls`", /backticks can only hold/],
  ['set {name: a} run s"x $nme"', /:1:23: the variable nme is not set[\s\S]*Did you mean "name"/],
  ["run a {inptu: x}", /names no resource[\s\S]*Did you mean "input"/],
  ["run a {ref: model} run b {output: model}", /no earlier command has the output model/],
  ["run a {output: model} run b {ref: modle}", /Did you mean "model"/],
  ["run a {output: m} run b {file: x, package: m}", /is a file, not a folder/],
  ["package {id: p, source: .} run {file: ../x, package: p}", /outside its package/],
  ["run a {output: ../x}", /cannot be the name of a file/],
  ["run a {input: .}", /is a folder[\s\S]*type: dir/],
  ["run npm run", /has no command/],
  ["# nothing", /has no command/],
  [`set {v: ab} ${'set {v: s"$v$v"} '.repeat(60)}`, /more than the limit/],
])("%j is refused at its place", (text, message) => {
  expect(() => load(text)).toThrow(message);
  expect(() => load(text)).toThrow(LOCATED);
});

test("what is likely a mistake gets a warning", () => {
  const { warnings } = load(
    "set {d: x}\nrun npm run build $d/no-such-file\nrun a {output: o, sufix: .x, type: dri} package.json",
  );
  expect(warnings.map((warning) => warning.replace(/^.*\.pipe:/, ""))).toEqual([
    "2:9: this run starts a new command. To pass it as an argument, write `run` in backticks.",
    '2:21: $d/no-such-file is two arguments. For one, write s"$d/no-such-file".',
    '3:19: the key sufix is ignored. Did you mean "suffix"?',
    '3:36: the type "dri" is not known, and is ignored. Did you mean "dir"?',
    '3:41: package.json is not tracked, so a change to it reruns nothing. To track it, write {input: "package.json"}.',
  ]);
});

const TOKENS = [
  "run",
  "set",
  "package",
  " ",
  "\n",
  "{",
  "}",
  ":",
  ",",
  '"',
  's"',
  "s",
  "$",
  "${",
  "`",
  "\\",
  "#",
  "a",
  "input",
  "output",
  "ref",
  "file",
  "id",
  "source",
  "u0000",
  "/",
  "%",
];
const soup = (most) => fc.array(fc.constantFrom(...TOKENS), { maxLength: most }).map((parts) => parts.join(""));

test("a printed script parses back to the same tree", () => {
  const name = fc.stringMatching(/^\w{1,4}$/);
  const part = fc.oneof(soup(3), fc.string({ unit: "binary" }), fc.constant("\ud800"), fc.record({ name }));
  const joined = (parts) =>
    parts
      .filter(Boolean)
      .reduce(
        (all, next) =>
          typeof next === "string" && typeof all.at(-1) === "string"
            ? all.with(-1, all.at(-1) + next)
            : all.concat(next),
        [],
      );
  const text = fc.array(part, { maxLength: 3 }).map((parts) => ({ kind: "text", parts: joined(parts) }));
  const block = fc
    .array(fc.record({ key: name, value: text }), { maxLength: 3 })
    .map((pairs) => ({ kind: "block", pairs }));
  const statement = fc.oneof(
    fc.record({ kind: fc.constantFrom("set", "package"), block }),
    fc.record({ kind: fc.constant("run"), args: fc.array(fc.oneof(text, block), { maxLength: 4 }) }),
  );
  const unplaced = (tree) => JSON.parse(JSON.stringify(tree, (key, value) => (key === "at" ? undefined : value)));
  const holds = (tree) =>
    void expect(unplaced(parse(new SourceText("/s.pipe", Buffer.from(print(tree)))))).toEqual(unplaced(tree));
  fc.assert(fc.property(fc.array(statement, { maxLength: 4 }), holds), { ...SEEDED, numRuns: 500 });
});

test("any text gives steps or a located error", () => {
  const project = new Project();
  const valid =
    'set {a: b}\npackage {id: p, source: x.zip}\nrun {file: f, package: p} s"$a" {input: "file:///x"} {output: o}\nrun a {ref: o}';
  const damaged = fc
    .tuple(fc.nat(valid.length), fc.nat(5), soup(4))
    .map(([at, cut, text]) => valid.slice(0, at) + text + valid.slice(at + cut));
  const holds = (text) => {
    try {
      return "exported" in load(text, project);
    } catch (error) {
      return LOCATED.test(error.message);
    }
  };
  fc.assert(fc.property(fc.oneof(soup(20), damaged, fc.string({ unit: "binary" })), holds), SEEDED);
});
