import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { readProject } from "../src/languages/pipelinedog/commands.ts";
import { Project } from "./support/project.ts";

const casesOf = (name) => JSON.parse(readFileSync(new URL(`cases/${name}.json`, import.meta.url), "utf8"));
const LOCATED = /^.*p\.yml:\d+:\d+: .*\n\d+ \| .*\n +\| [ \t]*\^/s;

function read(text, lists = {}, project = new Project()) {
  const files = Object.entries(lists).map(([name, list]) => [
    `lists/${name}`,
    Array.isArray(list) ? list.join("\n") : list,
  ]);
  project.write({ "p.yml": text, ...Object.fromEntries(files) });
  return readProject(project.path("p.yml"), { params: {}, lists: files.map(([name]) => project.path(name)) });
}

const commandsOf = (...args) => read(...args).steps.flatMap((step) => step.commands.map(({ text }) => text));
const oneStep = (run, targets = { "~A": {} }, more = {}) =>
  JSON.stringify({ "1-1": { in: "l", run, ...targets, ...more } });

function expectCase(commands, ...args) {
  if (commands === "error") expect(() => commandsOf(...args)).toThrow(LOCATED);
  else expect(commandsOf(...args)).toEqual(commands);
}

test.each(casesOf("leash"))("LEASH: $name", ({ lists, in: sources, run, targets, commands }) => {
  expectCase(commands, oneStep(run, targets, { in: sources }), lists);
});

test.each(casesOf("pipelinedog"))("projects: $name", ({ project, lists, commands }) => {
  expectCase(commands, project, lists);
});

test("input is another name for in, and a step has only one of them", () => {
  const lists = { l: ["a", "b"] };
  expect(commandsOf("1-1: {input: $l, run: cat ~A, ~A: {}}", lists)).toEqual(["cat a", "cat b"]);
  expect(() => commandsOf("1-1: {in: l, input: l, run: cat}", lists)).toThrow("this step has both in and input");
});

test.each([
  [
    "a brace with no space, in both styles",
    "1-1:{\nin: l,\nrun: a ~B,\n~B:{mod: \"S'x'\"}\n}\n2-1:\n  in: l\n  run: b ~B\n  ~B:{line: 1:1}",
    ["a kx", "b k"],
  ],
  ["ids as numbers", "10-1: {run: c}\n2-10: {run: b}\n2-9: {run: a}", ["a", "b", "c"]],
  ["a step is no variable", "1-1:\n  run: awk '{print $1-1}'", ["awk '{print $1-1}'"]],
  [
    "a reserved word beats a variable in mods alone",
    "PATH: v\n1-1: {in: l, run: a ~A $PATH, ~A: {mods: $PATH/$FILENAME}}",
    ["a ./k v"],
  ],
  ["a comment is not expanded", "1-1: {run: a, comment: $comment $run}", ["a"]],
  ["an alias", "t: &t {mod: \"S'.x'\"}\n1-1: {in: l, run: a ~A, ~A: *t}", ["a k.x"]],
  [
    "an author's space stays shell text through an out",
    "1-1: {in: l, run: a, ~A: {mods: -i $LINE}, out: $~A}\n2-1: {in: 1-1.out, run: b ~A, ~A: {}}",
    ["a", "b -i k"],
  ],
])("%s", (_, project, commands) => expect(commandsOf(project, { l: ["k"] })).toEqual(commands));

test("a list may be named like a key of its step", () => {
  expect(commandsOf("1-1: {in: $in.txt, run: a ~A, ~A: {}}", { "in.txt": ["k"] })).toEqual(["a k"]);
});

describe("an entry stays one word", () => {
  const ENTRIES = [
    "a b",
    "it's",
    'say "x"',
    "a;touch hacked",
    "$(touch hacked)",
    "`touch hacked`",
    "*",
    "a\\b\\",
    "#x",
    "~",
    "é &",
    "\\$x\\`",
  ];
  const show = "printf '<%s>\\n'";
  test.each([
    `${show} ~A`,
    `${show} '~A'`,
    `${show} "~A"`,
    `${show} $'~A'`,
    `${show} "$(printf %s ~A)"`,
    `x=\`printf %s "~A"\`; ${show} "$x"`,
    `x=\`printf %s ~A\`; ${show} "$x"`,
    `x=~A; ${show} "$x"`,
    "cat <<END\n<~A>\nEND",
  ])("in %s, also after an out", (run) => {
    const project = new Project();
    const steps = { "1-1": { in: "l", run: "true", "~A": {}, out: "~A/." }, "2-1": { in: "1-1.out", run, "~A": {} } };
    const script = commandsOf(JSON.stringify(steps), { l: ENTRIES }, project).join("\n");
    const printed = execFileSync("bash", ["-c", script], { cwd: project.root, encoding: "utf8" });
    expect([printed, project.has("hacked")]).toEqual([ENTRIES.map((entry) => `<${entry}/.>\n`).join(""), false]);
  });
});

test("a project and its lists are read however they were saved", () => {
  const [project, list] = ["1-1:\n  in: l\n  run: é ~A\n  ~A: {}", "/à/x\n\n/b"];
  for (const save of [
    (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`,
    (text) => text.replaceAll("\n", "\r"),
    (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
    (text) => Buffer.from(text, "utf16le").swap16(),
    (text) => Buffer.from(text, "latin1"),
  ]) {
    expect(commandsOf(save(project), { l: save(list) })).toEqual(["é /à/x", "é /b"]);
  }
});

const doubling = (line) => Array.from({ length: 60 }, (_, i) => line(i + 1, i)).join("\n");

test.each([
  [
    "1-1 : {\nrun : cut -f1,2 x,\n}",
    /:2:15: "2 x" stands alone.*\n2 \| run : cut -f1,2 x,\n {2}\| {15}\^\n.*in quotes/,
  ],
  ["1-1:\n  in: l\n  run: a\n  ~A:{mdo: x}", /:4:7: .* no key mdo\n.*\n.*\nDid you mean "mod"/],
  ["1-1: {in: $reads.tx, run: a}", /:1:11: there is no list reads.tx\n.*\n.*\nDid you mean "reads.txt"/],
  ["1-1: {run: a, in: 2-1.out}\n2-1: {run: b, out: x}", /no earlier step publishes 2-1.out/],
  ["a: $b\nb: x$a\n1-1: {run: c}", /need each other: \$b -> \$a -> \$b/],
  ["c: {path: x}\n1-1: {run: a $c.pth}", /\$c has no pth\n.*\n.*\nDid you mean "path"/],
  ["0-1: {run: a}", /0-1 is not the id of a step/],
  ["1-1: {run: a}\n01-1: {run: b}", /:2:1: there are two steps 1-1/],
  ["a: b", /has no step/],
  ["1-1: {run: a, in: l, ~A: {mod: \"S'a'S'b'\"}}", /the tag S is given twice/],
  ["1-1: {run: a, in: l, ~A: {line: '-:2:;'}}", /separator in quotes/],
  ["1-1: {run: a, in: l, ~A: {line: '/(/'}}", /Invalid regular expression/],
  ["1-1: {run: a, in: l, ~A: {line: '/(k+)+x/'}}", /longer than the limit/],
  ["a: &a [*a]\n1-1: {run: a}", /alias is part of what it names/],
  [`a: ${"[".repeat(100_000)}`, /nests deeper than the limit/],
  [`v0: ab\n${doubling((n, m) => `v${n}: $v${m}$v${m}`)}\n1-1: {run: a}`, /more than the limit/],
  [
    `v0: &v0 [l]\n${doubling((n, m) => `v${n}: &v${n} [*v${m}, *v${m}]`)}\n1-1: {run: a, in: *v60}`,
    /more than the limit/,
  ],
  [
    `1-1: {run: a, out: x}\n${doubling((n) => `${n + 1}-1: {in: ${n}-1.out, run: a, out: {mods: $LINE$LINE}}`)}`,
    /more than the limit/,
  ],
])("a bad project is refused at its place, case %#", (project, message) => {
  const attempt = () => read(project, { l: ["k".repeat(60)], "reads.txt": [] });
  expect(attempt).toThrow(
    expect.objectContaining({
      message: expect.stringMatching(message),
      place: expect.stringMatching(/p\.yml:\d+:\d+$/),
    }),
  );
});

test("what is likely a mistake gets a warning", () => {
  const { warnings } = read(
    "1-1: {in: l, run: a, ~A: {mod: '', mods: x}, ~B: {line: 1}}\n2-1: {in: l, run: b, ~A: {line: 9}}\n3-1: {rn: c}",
    { l: ["a", "b"], spare: [] },
  );
  expect(warnings.join("\n")).toMatch(
    /3-1 has no run.*\n.*mods is ignored.*\n.*~A of 1-1 has 1 entry left over.*\n.*2-1 has no commands.*\nno step reads the list .*spare/,
  );
});

test("any text gives commands or a located error", () => {
  const project = new Project();
  const tokens = [
    "1-1",
    "2-1",
    ": ",
    ":",
    "{",
    "}",
    "[",
    "]",
    ",",
    "\n",
    "\n  ",
    " ",
    "run",
    "in",
    "out",
    "~A",
    "$",
    "l",
    "v",
    "&a ",
    "*a",
    "line",
    "mod",
    "mods",
    "'",
    '"',
    "-",
    "? ",
    "|",
    "#",
    "---",
    "!!",
    "S'x'",
    "/",
    "0",
    "__proto__",
    "\0",
  ];
  const soup = fc.array(fc.constantFrom(...tokens), { maxLength: 12 }).map((parts) => parts.join(""));
  const valid = "v: x\n1-1:\n  in: [$l]\n  run: a ~A $v\n  ~A: {line: '-:1', mod: \"S'x'\"}\n  out: $~A\n";
  const damaged = fc
    .tuple(fc.nat(valid.length), fc.nat(5), soup)
    .map(([at, cut, text]) => valid.slice(0, at) + text + valid.slice(at + cut));
  const holds = (text) => {
    try {
      return Array.isArray(commandsOf(text, { l: ["a b"] }, project));
    } catch (error) {
      return LOCATED.test(error.message);
    }
  };
  fc.assert(fc.property(fc.oneof(soup, damaged, fc.string({ unit: "binary" })), holds), {
    seed: Number(process.env.SEED ?? 5),
    numRuns: 2000,
  });
});
