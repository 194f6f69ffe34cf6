import { chmodSync, readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CHECKOUT, IMPORTS, Project, ran } from "./support/project.ts";

const TYPESCRIPT = {
  "pipeline.ts": `
    import { step, type Step } from "headrace";
    import { Shape, Kind, area } from "./lib/shapes.js";
    import { two } from "./lib";
    import { three } from "@lib/three";
    import table from "./table.json";
    const { four } = require("./four.cjs");
    const shape: Shape = { kind: Kind.Square, side: await Promise.resolve(two) };
    export const it: Step<unknown[]> = step("it", { run: () => [area(shape), three, four, table.five, __dirname === import.meta.dirname] });`,
  "lib/shapes.ts": `
    export enum Kind { Square }
    export interface Shape { kind: Kind; side: number }
    class Power { constructor(private readonly n: number) {} of(x: number) { return x ** this.n; } }
    export const area = ({ side }: Shape) => new Power(2).of(side);`,
  "lib/index.ts": "export const two = 2;",
  "lib/three.ts": "export const three = 3;",
  "four.cjs": "exports.four = 4;",
  "table.json": '{ "five": 5 }',
  "tsconfig.json": '{ "compilerOptions": { "paths": { "@lib/*": ["./lib/*"] } } }',
};

test.each(["module", "commonjs"])("TypeScript loads with no build step in a project of type %s", async (type) => {
  const project = new Project({ ...TYPESCRIPT, "package.json": JSON.stringify({ type }) });
  const { status, stderr } = await project.cli(["run"]);
  expect([status, /warning/i.test(stderr), project.readJson("results/it.json")]).toEqual([
    0,
    false,
    [4, 3, 4, 5, true],
  ]);
});

const REQUIRES = 'const { step } = require("headrace");\n';
const ONE = 'step("it", { run: () => 1 })';

test.each([
  ["p.js", `${REQUIRES}module.exports = { it: ${ONE} };`],
  ["p.ts", `${REQUIRES}const n: number = 1;\nexports.it = ${ONE};`],
  ["p.js", `${IMPORTS}export const it = ${ONE};`],
  ["p.mts", Buffer.from(`\ufeff${IMPORTS}export default { it: ${ONE} };`, "utf16le")],
])("%s loads in a CommonJS project, however it exports: %#", async (name, source) => {
  const project = new Project({ [name]: source, "package.json": '{ "type": "commonjs" }' });
  await project.json([name]);
  expect(project.readJson("results/it.json")).toBe(1);
});

const TYPES = "interface A {\n  a: 1;\n}\n\n";

test.each([
  [
    "a syntax error",
    { "lib.ts": `${TYPES}const é = (1 +;` },
    2,
    "error: lib.ts:5:15: Unexpected token\n  5 | const é = (1 +;\n    |               ^\n",
  ],
  ["one in JavaScript", { "lib.js": "export {};\nconst a = ;" }, 2, "error: lib.js:2:11: Unexpected token"],
  [
    "a throw at load",
    { "lib.ts": `${TYPES}export const f = (null as any).x;` },
    2,
    /^error: lib.ts:5:\d+: TypeError: Cannot read/,
  ],
  [
    "a wrong option",
    { "lib.ts": `${TYPES}${IMPORTS}export const f = step("a", { run() {}, cpu: 2 });` },
    2,
    'error: lib.ts:6:18: a has an unknown option "cpu"',
  ],
  [
    "a missing module",
    { "libs.ts": "" },
    2,
    'error: pipeline.ts:6: cannot find "./lib.js"\n  Did you mean "./libs.ts"?',
  ],
  [
    "a missing export",
    { "lib.ts": "export const g = 1;" },
    2,
    /^error: pipeline.ts:6:10: SyntaxError: .* export named 'f'/,
  ],
  [
    "a throw in a step",
    { "lib.ts": `${TYPES}export function f(): void {\n  throw new Error("no");\n}` },
    1,
    "error: lib.ts:6:9: it failed: no\n  called from pipeline.ts:7:43\n",
  ],
])("%s points at the user's own line", async (_, files, status, message) => {
  const pipeline = `${TYPES}${IMPORTS}import { f } from "./lib.js";\nexport const it = step("it", { run: () => f() });`;
  const result = await new Project({ "pipeline.ts": pipeline, ...files }).cli(["run"]);
  expect(result.stderr).toMatch(message);
  expect([result.status, /^\s+at |node:/m.test(result.stderr)]).toEqual([status, false]);
});

test("a file has the same keys and places whether or not it needs the module hooks", async () => {
  const source = `// import { x } from "./x.ts";\n${IMPORTS}import { basename } from "node:path";
    const script = \`\nexport const a = 1;\n\`;
    export const it = step("it", { run: async () => [basename("a/b"), await script] });
    export default step("bad", { run: () => { throw new Error("no"); } });\n`;
  const outcomes = [];
  for (const end of ["", "await 0;", "await (0 || 1);", 'export * from "node:os";', "import.meta.url;"]) {
    const { stdout } = await new Project({ "pipeline.ts": source + end }).cli(["run", "--json", "-k"]);
    const { steps, failures } = JSON.parse(stdout);
    outcomes.push([steps.map(({ name, key, status }) => [name, key, status]).sort(), failures[0].place]);
  }
  expect(outcomes[0][1]).toMatch(/^pipeline.ts:8:/);
  expect(outcomes).toEqual(outcomes.map(() => outcomes[0]));
});

test.each([
  ["handed to Node", "", ""],
  ["with one that waits", "await 0;", ""],
  ["with a cycle", 'import "./left.ts";', ""],
  ["with a package", "", 'import { z } from "zod"; z.string();'],
])("several files %s run once each, in order, and have the same keys", async (_, inShared, inRight) => {
  const files = (inShared, inRight) => ({
    "pipeline.ts": `${IMPORTS}import { left } from "./left.js";\nimport * as right from "./lib/right";
      console.log("pipeline");
      export const it = step("it", { run: () => left() + right.right() });`,
    "left.ts": 'import { one } from "./shared.ts";\nconsole.log("left");\nexport const left = () => one;',
    "lib/right.ts": `import { one } from "./link.ts";\n${inRight}\nconsole.log("right");\nexport const right = () => 2 * one;`,
    "shared.ts": `${inShared}\nconsole.log("shared");\nexport const one: number = 1;`,
  });
  const project = new Project(files(inShared, inRight));
  project.link("lib/link.ts", "../shared.ts");
  project.link("node_modules/zod", join(CHECKOUT, "node_modules/zod"));
  const { stdout, stderr } = await project.cli(["run"]);
  expect((stdout + stderr).match(/^\w+$/gm)).toEqual(["shared", "left", "right", "pipeline"]);
  expect(project.readJson("results/it.json")).toBe(3);
  project.write(files("", ""));
  expect(ran(await project.json())).toEqual([]);
  project.edit("shared.ts", "= 1", "= 2");
  expect([ran(await project.json()), project.readJson("results/it.json")]).toEqual([["it"], 6]);
});

test("an import in a comment is not followed", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}// import { a } from "./off.ts";\n/* import { b } from "./off.ts"; */\nexport const it = ${ONE};`,
    "off.ts": "process.exit(9);",
  });
  expect(ran(await project.json())).toEqual(["it"]);
});

test("a name that Headrace does not export is pointed at", async () => {
  const project = new Project({ "pipeline.ts": 'import { stpe } from "headrace";\nexport const it = stpe();' });
  expect((await project.cli(["run"])).stderr).toMatch(/^error: pipeline.ts:1:10: .* module 'headrace' does not/);
});

test("bytecode is kept by a run, and used only while it is whole and the user's own", async () => {
  const project = new Project({ "pipeline.ts": `${IMPORTS}export const it = ${ONE};`, "home/.keep": "" });
  const env = { HOME: project.path("home"), XDG_CACHE_HOME: "" };
  const inodeAfterRun = async () => {
    await project.json([], { env });
    return statSync(project.path("home/.cache/headrace/code", project.list("home/.cache/headrace/code")[0])).ino;
  };
  await project.cli(["--version"], { env });
  expect(project.has("home/.cache")).toBe(false);
  let inode = await inodeAfterRun();
  expect(await inodeAfterRun()).toBe(inode);

  const path = project.path("home/.cache/headrace/code", project.list("home/.cache/headrace/code")[0]);
  const damages = [
    () => writeFileSync(path, readFileSync(path).fill(7, 100_000, 200_000)),
    () => truncateSync(path, 1000),
    () => chmodSync(path, 0o666),
  ];
  for (const damage of damages) {
    damage();
    const before = inode;
    inode = await inodeAfterRun();
    expect(inode).not.toBe(before);
  }
  for (const HOME of ["", project.path("nowhere"), project.path("pipeline.ts")])
    expect((await project.json([], { env: { ...env, HOME } })).ok).toBe(true);
  expect(project.has("nowhere")).toBe(false);
});
