import { cpSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { fieldOf, IMPORTS, launch, Project, ran } from "../support/project.ts";

/** An empty folder with no node_modules above it, and a home of its own to unpack into. */
function elsewhere() {
  const [folder, home] = [new Project(), new Project()];
  const env = { XDG_CACHE_HOME: home.root, NODE_PATH: "" };
  const node = (pack, ...args) => launch([process.execPath, pack, ...args], { cwd: folder.root, env }).done;
  return Object.assign(folder, { node, env });
}

async function packed(project, ...args) {
  const { status, stderr } = await project.cli(["pack", "-o", "out.mjs", ...args]);
  expect(status, stderr).toBe(0);
  return project.path("out.mjs");
}

const pkg = (path, version, code, dependencies = {}) => ({
  [`${path}/package.json`]: JSON.stringify({ name: path.split("/").at(-1), version, dependencies }),
  [`${path}/index.js`]: code,
});

const FILES = {
  "package.json": JSON.stringify({ type: "module", dependencies: { outer: "1", twice: "2" } }),
  "tsconfig.json": '{ "extends": "./base.json" }',
  "base.json": '{ "compilerOptions": { "paths": { "@/*": ["./lib/*"] } } }',
  ...pkg("node_modules/outer", "1.0.0", 'exports.inner = () => require("twice").version();', { twice: "1" }),
  ...pkg("node_modules/outer/node_modules/twice", "1.0.0", "exports.version = () => 1;"),
  ...pkg("node_modules/twice", "2.0.0", "exports.version = () => 2;"),
  "lib/late.ts": "export const late: string = 'late';",
  "lib/early.ts":
    'import fs from "node:fs"; export const table = fs.readFileSync(new URL("table.txt", import.meta.url), "utf8");',
  "lib/table.txt": "table",
  ".env": "SECRET=1",
  "p/a.txt": "data",
  "p/headrace.conf": 'include "more.conf"',
  "p/more.conf": "params.n = 5",
  "p/pipeline.ts": `${IMPORTS}import fs from "node:fs"; import { inner } from "outer"; import { version } from "twice"; import { table } from "@/early";
    const here = import.meta.dirname;
    if (fs.existsSync(here + "/../.env")) fs.readFileSync(here + "/../.env");
    export const facts = step("facts", { worker: true, inputs: { a: file(here + "/a.txt"), n: param("n", 1) },
      run: async ({ a, n }) => [inner(), version(), table, (await import("../lib/late.ts")).late, await a.text(), n, here.length > 0] });`,
};
const FACTS = [1, 2, "table", "late", "data", 5, true];

test("the packed customers example runs on DuckDB with Node alone, and is cached against its source's store", async () => {
  const [project, folder] = [Project.example("customers"), elsewhere()];
  await project.json();
  const pack = await packed(project);
  cpSync(project.path("customers.jsonl"), folder.path("customers.jsonl"));
  const countsOf = async (...args) => JSON.parse((await folder.node(pack, "run", "--json", ...args)).stdout).counts;
  expect([await countsOf(), await countsOf("--store", project.path(".headrace/store"))]).toMatchObject([
    { ran: 1 },
    { ran: 0, cached: 1 },
  ]);
});

test("a pack has two versions of a package, all the code and the config, the same keys and bytes, and no secret or data", async () => {
  const [project, copy, folder] = [new Project(FILES), new Project(FILES), elsewhere()];
  const summary = await project.json(["p/"]);
  const pack = await packed(project, "p");
  expect(readFileSync(pack).equals(readFileSync(await packed(copy, "p")))).toBe(true);
  expect((await folder.node(pack, "run")).stderr).toContain("there is no file a.txt");
  folder.write({ "a.txt": "data" });
  expect(fieldOf("key", JSON.parse((await folder.node(pack, "run", "--json")).stdout))).toEqual(
    fieldOf("key", summary),
  );
  expect(folder.readJson("results/facts.json")).toEqual(FACTS);
  const { stdout } = await launch([
    "find",
    folder.env.XDG_CACHE_HOME,
    "-path",
    "*/project/*",
    "-type",
    "f",
    "-printf",
    "%f\n",
  ]).done;
  expect(stdout.trim().split("\n").sort().join(" ")).toBe(
    "early.ts headrace.conf late.ts more.conf package.json pipeline.ts table.txt tsconfig.json",
  );

  folder.write({ cut: readFileSync(pack).subarray(0, -1000), "whole.cjs": readFileSync(pack) });
  expect(await elsewhere().node(folder.path("cut"), "run")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("is damaged"),
  });
  expect((await folder.node("whole.cjs", "run")).status).toBe(0);
});

test("a provided package comes from the host, and a missing or mismatched one is named at start", async () => {
  const [project, folder] = [new Project(FILES), elsewhere()];
  expect((await project.cli(["pack", "p", "-o", "x", "--provided", "outr"])).stderr).toContain('Did you mean "outer"?');
  folder.write({ "pack.js": readFileSync(await packed(project, "p", "--provided", "outer")), "a.txt": "data" });
  expect(await folder.node("pack.js", "run")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("needs outer 1.0.0 from the host, which has none"),
  });
  folder.write(pkg("node_modules/outer", "1.1.0", ""));
  expect((await folder.node("pack.js", "run")).stderr).toContain("which has 1.1.0");
  folder.write(pkg("node_modules/outer", "1.0.0", "exports.inner = () => 1;"));
  await folder.node("pack.js", "run");
  expect(folder.readJson("results/facts.json")).toEqual(FACTS);
});

async function archived(files, args = []) {
  const [project, shared, folder] = [new Project(files), new Project(), elsewhere()];
  const summary = await project.json([...args, "--archive", "--store", shared.root]);
  project.remove(".");
  const reproduce = (...more) => folder.cli([...summary.reproduce.split(" ").slice(1), ...more], { env: folder.env });
  return { summary, shared, folder, reproduce };
}

test("an archived run is reproduced and checked after its project is deleted", async () => {
  const { summary, shared, folder, reproduce } = await archived(FILES, ["p/", "--param", "n=6"]);
  expect(shared.read(`runs/${summary.run}.html`)).toContain(`<code>headrace reproduce ${summary.run} --store`);
  expect(ran(JSON.parse((await reproduce("--json")).stdout))).toEqual([]);
  expect(folder.readJson("results/facts.json")).toEqual(FACTS.with(5, 6));
  const { status, stdout } = await reproduce("--check", "--json");
  expect([status, JSON.parse(stdout)]).toMatchObject([0, { counts: { ran: 1 }, differences: [] }]);
  expect(shared.list("steps")).toHaveLength(1);
  await new Project(FILES).json(["p/", "--store", shared.root]);
  expect((await folder.cli(["reproduce", "last", "--store", shared.root])).stderr).toContain("was not archived");
});

test("a check names a random step, and compares a table by its rows", async () => {
  const { reproduce } = await archived({
    "in/a.txt": "a",
    "pipeline.ts": `${IMPORTS}import { sql } from "headrace/table";
      export const steady = glob("in/*").each((text) => command("steady", { run: sh\`cat \${text} \${dir("in")}/*\` }));
      const dice = step("dice", { run: () => Math.random() });
      export const after = step("after", { inputs: { dice }, run: ({ dice }) => dice * 2 });
      export const mapped = steady.map(() => Math.random());
      export const shuffled = sql({ n: "bigint" })\`SELECT range AS n FROM range(1000) ORDER BY random()\`.store("shuffled");
      export const drawn = sql({ x: "double" })\`SELECT random() AS x\`.store("drawn");`,
  });
  const { status, stdout } = await reproduce("--check");
  expect([status, stdout.trim().split("\n").sort()]).toEqual([
    1,
    [
      "after: its bytes differ, and so does what it was made from",
      "dice: its bytes differ",
      "drawn: its rows differ",
      "mapped: its value differs",
    ],
  ]);
});

test.each([
  ["a.pipe", "run sort {input: in.txt} -o {output: sorted}"],
  ["a.yml", "1-1: { name: sort, in: list, run: sort ~I > ~I.sorted, ~I: {}, out: ~I.sorted }"],
])("a run of %s is checked too", async (name, text) => {
  const { reproduce } = await archived({ [name]: text, list: "in.txt", "in.txt": "b\na\n" }, [name]);
  expect(JSON.parse((await reproduce("--check", "--json")).stdout)).toMatchObject({
    ok: true,
    counts: { ran: 1 },
    differences: [],
  });
});

const heading = (kind) => `-----BEGIN ${kind}-----\nnot a real one\n`;

/** The names of the user's files in a pack. */
async function namesIn(pack) {
  const folder = elsewhere();
  await folder.node(pack, "--version");
  const { stdout } = await launch([
    "find",
    folder.env.XDG_CACHE_HOME,
    "-path",
    "*/project/*",
    "-type",
    "f",
    "-printf",
    "%f\n",
  ]).done;
  return stdout.trim().split("\n").sort();
}

test("no secret is packed or archived, whatever leads to it, unless --include names it outright", async () => {
  const project = new Project({
    "mylib/package.json": '{ "name": "mylib", "version": "1.0.0" }',
    "mylib/index.js": "",
    "mylib/service-account.json": JSON.stringify({ key: heading("PRIVATE KEY") }),
    "app/package.json": '{ "type": "module", "dependencies": { "mylib": "file:../mylib" } }',
    "app/headrace.conf": 'include ".env"',
    "app/.env": "TOKEN=1",
    "app/over.conf": "token = 2",
    "app/key.asc": heading("PGP PRIVATE KEY BLOCK"),
    "app/more/a.txt": "",
    "app/more/b.pem": heading("EC PRIVATE KEY"),
    "app/pipeline.ts": `${IMPORTS}import fs from "node:fs";
      fs.readFileSync(new URL("key.asc", import.meta.url));
      export const one = step("one", { run: () => 1 });`,
  });
  project.link("app/node_modules/mylib", "../../mylib");
  const cli = (...args) => project.cli(args, { cwd: project.path("app"), env: { HEADRACE_CONFIG: "over.conf" } });
  const withheldIn = ({ stderr }) =>
    Array.from(stderr.matchAll(/([^/ ]+) may be a secret/g), ([, name]) => name).sort();
  const usual = ["headrace.conf", "index.js", "package.json", "package.json", "pipeline.ts"];

  expect(withheldIn(await cli("run", "--archive", "--store", "../shared"))).toEqual([
    ".env",
    "key.asc",
    "service-account.json",
  ]);
  const uploads = project.list("shared/uploads");
  expect(uploads.filter((name) => /key|env|over/.test(name))).toEqual([]);
  expect(
    await namesIn(
      project.path(
        "shared/uploads",
        uploads.find((name) => name.startsWith("pack.")),
      ),
    ),
  ).toEqual(usual);

  expect(withheldIn(await cli("pack", "-o", "../out.js", "--include", "more/*", "--include", ".env"))).toEqual([
    "b.pem",
    "key.asc",
    "service-account.json",
  ]);
  expect(await namesIn(project.path("out.js"))).toEqual([".env", "a.txt", ...usual]);
  expect((await cli("pack", "-o", "../out.js", "--include", "more")).stderr).toContain(
    "For a folder, write FOLDER/**.",
  );
});

test("a file that a step reads as it runs is warned of, is named when it is missed, and works with --include", async () => {
  const [project, folder] = [
    new Project({
      "lib/t.txt": "table",
      "pipeline.ts": `${IMPORTS}import fs from "node:fs";
      export const text = step("text", { run: () => fs.readFileSync(new URL("./lib/t.txt", import.meta.url), "utf8") });`,
    }),
    elsewhere(),
  ];
  expect((await project.cli(["pack", "-o", "out.mjs"])).stderr).toContain(
    "pipeline.ts names lib/t.txt, which is not packed",
  );
  expect((await folder.node(project.path("out.mjs"), "run")).stderr).toMatch(/is not in the pack.* --include/);
  expect((await project.cli(["pack", "-o", "out.mjs", "--include", "lib/**"])).stderr).not.toContain("warning");
  await folder.node(project.path("out.mjs"), "run");
  expect(folder.readJson("results/text.json")).toBe("table");
});

test("a provided package need not be installed here", async () => {
  const [project, folder] = [
    new Project({
      "package.json": '{ "type": "module", "dependencies": { "heavy": "^1.0.0", "outer": "1" } }',
      ...pkg("node_modules/outer", "1.0.0", 'exports.deep = () => require("deep").name;', { deep: "2.0.0" }),
      "pipeline.ts": `${IMPORTS}import { deep } from "outer";
      export const names = step("names", { run: async () => [(await import("heavy")).name, deep()] });`,
    }),
    elsewhere(),
  ];
  expect((await project.cli(["pack", "-o", "x"])).stderr).toContain("or name it with --provided");
  const pack = await packed(project, "--provided", "heavy", "--provided", "deep");
  folder.write(pkg("node_modules/deep", "2.0.0", 'exports.name = "deep";'));
  expect((await folder.node(pack, "run")).stderr).toContain("needs heavy from the host, which has none");
  folder.write(pkg("node_modules/heavy", "1.4.0", 'exports.name = "heavy";'));
  await folder.node(pack, "run");
  expect(folder.readJson("results/names.json")).toEqual(["heavy", "deep"]);
});

test("neither pack nor reproduce needs the variables of the config", async () => {
  const [project, folder] = [
    new Project({
      "headrace.conf": "params.n = ${RUN_N}, jobs = ${RUN_N}, store = ${STORE}",
      "pipeline.ts": `${IMPORTS}export const n = step("n", { inputs: { n: param("n", 1) }, run: ({ n }) => n });`,
    }),
    elsewhere(),
  ];
  await folder.node(await packed(project), "--version");
  await project.json(["--archive"], { env: { RUN_N: "5", STORE: folder.path("shared") } });
  const { status, stderr } = await folder.cli(["reproduce", "last", "--check", "--store", "shared"], {
    env: folder.env,
  });
  expect(status, stderr).toBe(0);
  expect(folder.readJson("results/n.json")).toBe(5);
});

test.each(['file("in/a")', 'dir("in")', 'glob("in/*")'])(
  "a pack does not take the place of a source in %s",
  async (source) => {
    const project = new Project({ "pipeline.ts": `${IMPORTS}export const it = ${source};`, "in/a": "data" });
    expect((await project.cli(["pack", "-o", "in/a"])).stderr).toContain("is a file of the pipeline");
    expect(project.read("in/a")).toBe("data");
  },
);

test("a secret within a source is archived, with a warning", async () => {
  const project = new Project({
    "data/a.txt": "",
    "data/.env": "TOKEN=1",
    "pipeline.ts": `${IMPORTS}export const n = step("n", { inputs: { data: dir("data") }, run: () => 1 });`,
  });
  const { warnings } = await project.json(["--archive"]);
  expect(warnings).toEqual(["sources that may be secrets are archived with the rest: data/.env"]);
});

test("a pack has what symbolic links lead to, under their names, and warns of an include by an absolute path", async () => {
  const [project, folder] = [new Project(), elsewhere()];
  project.write({
    "real/prod.conf": `params.mode = slow\ninclude "more.conf"\ninclude "${project.path("site.conf")}"`,
    "real/other.conf": "params.n = 2",
    "site.conf": "jobs = 1",
    "shared/unit.ts": 'export const unit = "mg";',
    "pipeline.ts": `${IMPORTS}import { unit } from "./link/unit.ts";
      export const it = step("it", { inputs: { mode: param("mode", "fast"), n: param("n", 1) }, run: ({ mode, n }) => [mode, n, unit] });`,
  });
  project.link("headrace.conf", "real/prod.conf");
  project.link("more.conf", "real/other.conf");
  project.link("link", "shared");
  await project.json(["--store", folder.path("store")]);
  expect((await project.cli(["pack", "-o", "out.mjs"])).stderr).toMatch(/includes \S*site.conf, which is not packed/);
  expect((await folder.node(project.path("out.mjs"), "run", "--store", "store")).stderr).toContain("0 ran, 1 cached");
  expect(folder.readJson("results/it.json")).toEqual(["slow", 2, "mg"]);
});

test("a package of the workspace brings the files that it reads, and no credentials", async () => {
  const project = new Project({
    "lib/package.json": '{ "name": "lib", "version": "1.0.0", "type": "module", "main": "index.js" }',
    "lib/index.js": `import fs from "node:fs"; export const word = fs.readFileSync(new URL("word.txt", import.meta.url), "utf8");`,
    "lib/word.txt": "weir",
    "lib/sizes.json": "[1]",
    "lib/credentials.json": "{}",
    "app/package.json": '{ "type": "module", "dependencies": { "lib": "*" } }',
    "app/pipeline.ts": `${IMPORTS}import { word } from "lib"; import sizes from "lib/sizes.json";
      export const it = step("it", { run: () => [word, sizes] });`,
  });
  project.link("node_modules/lib", "../lib");
  project.write({ "base.json": "{}" });
  project.link("lib/tsconfig.json", "../base.json");
  const [pack, folder] = [await packed(project, "app"), elsewhere()];
  expect(await namesIn(pack)).not.toContain("credentials.json");
  await folder.node(pack, "run");
  expect(folder.readJson("results/it.json")).toEqual(["weir", [1]]);
});

test("a file that is left out of a package is warned of, and --include puts it back", async () => {
  const reads = (name) => `require("fs").readFileSync(__dirname + "/${name}", "utf8")`;
  const project = new Project({
    ...pkg("node_modules/dep", "1.0.0", `exports.text = ${reads("eu.map")} + ${reads("defaults.env")};`),
    "node_modules/dep/eu.map": "a",
    "node_modules/dep/secret.json": "{}",
    "node_modules/dep/defaults.env": "b",
    "pipeline.ts": `${IMPORTS}import { text } from "dep"; export const it = step("it", { run: () => text });`,
  });
  expect((await project.cli(["pack", "-o", "out.mjs"])).stderr).toContain(
    "not packed: node_modules/dep/defaults.env. ",
  );
  const folder = elsewhere();
  await folder.node(await packed(project, "--include", "node_modules/dep/defaults.env"), "run");
  expect(folder.readJson("results/it.json")).toBe("ab");
});

test("a source that is read at load is packed, with a warning", async () => {
  const project = new Project({
    "a.csv": "x",
    "pipeline.ts": `${IMPORTS}import fs from "node:fs"; fs.readFileSync(new URL("a.csv", import.meta.url));
      export const it = file("a.csv");`,
  });
  expect((await project.cli(["pack", "-o", "out.mjs"])).stderr).toContain("the source a.csv is packed");
});

test("a repeat has the run's settings and listed folders, can be repeated, and tells of a result that is another", async () => {
  const [store, folder] = [new Project().path("store"), elsewhere()];
  const project = new Project({
    "data/a": "1",
    "headrace.conf": "steps.slow.timeout = 5m",
    "pipeline.ts": `${IMPORTS}import fs from "node:fs";
      export const slow = command("slow", { timeout: 1, run: sh\`sleep 0.1; cat \${fs.readdirSync("data").map((name) => file("data/" + name))}\` });
      export const chance = step("chance", { run: () => Math.random() });`,
  });
  const { run } = await project.json(["--archive", "--store", store]);
  const reproduce = (...args) => folder.cli(["reproduce", ...args, "--store", store], { env: folder.env });
  expect(await reproduce("last")).toMatchObject({ status: 0, stderr: expect.not.stringContaining("warning") });
  expect((await reproduce("last", "--check")).stdout).toBe("chance: its bytes differ\n");
  await project.json(["--force", "chance", "--store", store]);
  expect((await reproduce(run)).stderr).toContain("as in the archived run: chance: its bytes differ");
});
