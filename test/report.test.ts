import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { command, param, sh, step } from "headrace";
import { expect, onTestFinished, test, vi } from "vitest";
import { outlineOf } from "../src/report/outline.ts";
import { timingOf } from "../src/report/timing.ts";
import { IMPORTS, Project, until } from "./support/project.ts";
import { HOSTILE, shop } from "./support/shop.ts";

const pageOf = ({ report }) => readFileSync(new URL(report), "utf8");

test("a failed run leaves a page in which grep finds the failure", async () => {
  const project = shop();
  project.write({ "sales/tue.txt": "6\n" });
  const summary = JSON.parse((await project.cli(["run", "--json", "--param", "fail=1"])).stdout);
  expect(pageOf(summary)).toContain('it\'s broken: &lt;/script&gt;&lt;img src=x onerror="window.hacked=1"&gt;');
  expect(pageOf(summary)).not.toContain("<img src=x");
});

test("a passEnv value is in no record or page, however it is spelt", async () => {
  const project = new Project();
  const secret = "s3cret'\"value";
  vi.stubEnv("TOKEN", secret);
  onTestFinished(vi.unstubAllEnvs);
  const leak = command("leak", {
    run: sh`echo "$TOKEN" ${secret} ${param("p", "")} | tee /dev/stderr`,
    passEnv: ["TOKEN"],
    description: secret,
  });
  const copy = step("copy", { inputs: { leak }, run: ({ leak }) => leak.text() });
  const summary = await project.run({ copy }, { params: { p: secret } });
  const written = [
    ...project.list(".headrace/store/runs").map((name) => `runs/${name}`),
    ...project.records.map((name) => `steps/${name}`),
  ];
  expect([written.length, pageOf(summary)]).toEqual([4, expect.stringContaining("TOKEN>")]);
  for (const path of written) expect(project.read(`.headrace/store/${path}`), path).not.toContain("s3cret");
});

test("graph draws a pipeline and runs nothing", async () => {
  const project = shop();
  const draw = async (...args) => (await project.cli(["graph", ...args])).stdout;
  const { nodes, edges } = JSON.parse(await draw("--format", "json"));
  const nameOf = (id) => nodes.find((node) => node.id === id).name.replace(HOSTILE, "chart");
  expect(edges.map(({ from, to, name }) => `${nameOf(from)} > ${nameOf(to)} ${name}`).sort()).toEqual([
    "fail > chart null",
    "gate > chart null",
    "percent > rate percent",
    "rate > tax rate",
    "sales/*.txt > sum each",
    "sum > tax days",
    "tax > chart null",
  ]);
  expect(await draw()).toMatch(/label="rate.*style=dotted[\s\S]*label="tax.*style=filled/);
  expect(await draw("--format", "mermaid")).toContain("#60;/script#62;#60;img src=x onerror=#34;");
  expect([project.records, project.has(".headrace/store/runs")]).toEqual([[], false]);
  project.write({ "lone.ts": `${IMPORTS}export const a = step("lone", { run: () => 1 });` });
  expect(await draw("lone.ts", "--format", "svg")).toMatch(/^<svg .*lone.*<\/svg>\n$/s);
  project.write({
    "lacking.ts": `${IMPORTS}export const a = step("lone", { inputs: { x: file("x") }, run: () => 1 });`,
  });
  expect(await project.cli(["graph", "lacking.ts"])).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("lone"),
    stderr: expect.stringContaining("there is no file x"),
  });
});

test("log lists runs and traces a result, and diff says what differs", async () => {
  const project = shop();
  const said = async (...args) => (await project.cli(args)).stdout;
  const first = await project.json();
  await project.json();
  expect(await said("diff")).toMatch(/\nnothing differs\n$/);
  expect(await said("log", "results/chart/table/tax.csv")).toContain(`in run ${first.run}, by `);

  project.write({ "sales/tue.txt": "2\n3\n", "sales/thu.txt": "1\n" });
  project.edit("pipeline.ts", "sum * rate", "Math.round(sum * rate)");
  const third = await project.json(["--param", "percent=50"]);
  expect((await said("diff", first.run, third.run.slice(-12))).split("\n").slice(2).join("\n")).toBe(`code
  code changed: taxOf in pipeline.ts (tax)
params
  percent: 20 -> 50 (tax)
inputs
  sales/tue.txt changed (sum[sales/tue.txt])
steps
  added: sum[sales/thu.txt]
results
  changed: tax, ${HOSTILE}
  computed again, and the same: sum[sales/tue.txt]
`);
  expect(await said("log", "results/tax.json")).toMatch(
    /was made by tax \(pipeline.ts:7\)[\s\S]*version: 3[\s\S]*input sum\[sales\/thu.txt\]/,
  );
  expect(JSON.parse(await said("log", "--json", "-n", "1")).runs).toMatchObject([
    { run: third.run, report: third.report, counts: third.counts },
  ]);
  project.write({ "results/tax.json": "0" });
  for (const [args, message] of [
    [["log", "results/tax.json"], "no run in this store made"],
    [["diff", "last~7", "last"], "there is no run last~7"],
    [["log", "T"], "could be any of"],
  ]) {
    expect(await project.cli(args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) });
  }
});

test("--open starts the browser, and --ui serves only what the run links to", async () => {
  const project = shop();
  project.write({ browser: '#!/bin/sh\necho "$1" > opened' });
  execFileSync("chmod", ["+x", project.path("browser")]);
  const { report } = await project.json(["--open", "--dry-run"], { env: { BROWSER: project.path("browser") } });
  await until(() => project.has("opened") && project.read("opened") === `${report}\n`);

  const { output, done } = project.start(["run", "--ui", "--param", `gate=${project.path("go")}`]);
  await until(() => output.stderr.includes("done tax"));
  const url = /live page: (\S+)/.exec(output.stderr)[1];
  const statusOf = async (path) => (await fetch(new URL(path, url))).status;
  const paths = [
    "",
    "../source?path=sales/tue.txt",
    "../source?path=pipeline.ts",
    "../data/..%2fformat",
    "../format",
    "/",
    "/events",
  ];
  expect(await Promise.all(paths.map(statusOf))).toEqual([200, 200, 404, 404, 404, 404, 404]);
  project.write({ go: "" });
  expect((await done).status).toBe(0);
});

const stepAt = (id, inputs, more) => ({ id, kind: "function", name: `s${id}`, inputs, status: "ran", ...more });

test("the critical path is the longest chain, and overlapping steps get lanes of their own", () => {
  const nodes = [
    stepAt(0, [], { started: 0, duration: 5 }),
    stepAt(1, [], { started: 0, duration: 9 }),
    stepAt(2, [0], { started: 5, duration: 6 }),
    stepAt(3, [], { status: "cached", duration: 40 }),
    stepAt(4, [1, 2, 3], { started: 11, duration: 1 }),
  ];
  const { critical, ...rest } = timingOf(nodes, 12);
  expect([critical.map(({ node }) => node.id), rest]).toMatchObject([[0, 2, 4], { lanes: 2, work: 21, saved: 40 }]);
});

test("a chain of 10,000 steps with names of their own is few enough boxes to draw", () => {
  const nodes = Array.from({ length: 10_000 }, (_, id) =>
    stepAt(id, id ? [id - 1] : [], { name: id.toString(36).replace(/\d/g, (digit) => "ABCDEFGHIJ"[digit]) }),
  );
  const { boxes, edges } = outlineOf(nodes, "/", true);
  expect([boxes.length, edges.length, boxes.flatMap(({ members }) => members).length]).toEqual([24, 23, 10_000]);
});

test("a secret stays out of a colleague's page, and out of a log that breaks it into lines", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}
      const a = command("a", { run: sh\`echo "$KEY"\`, passEnv: ["KEY"] });
      export const b = command("b", { run: sh\`cat \${a}; echo more\` });
      export const c = step("c", { passEnv: ["KEY"], run: (_, { log }) => log({ key: process.env.KEY }) });`,
  });
  const KEY = Array.from({ length: 4 }, (_, i) => `s3cret-line-${i}-${"x".repeat(30)}`).join("\n");
  for (const env of [{ KEY }, {}]) expect(pageOf(await project.json([], { env }))).not.toContain("s3cret");
});

test("diff and log tell a source from a step of the same stem, and know derived values and results in YAML", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}
      export const reads = command("reads", { run: sh\`cat \${file("reads.txt")} \${file("ref.txt")} > a.yaml\`, output: "a.yaml" });
      export const twice = param("n", 1).map((n) => n * 2);`,
    "reads.txt": "1",
    "ref.txt": "1",
  });
  const said = async (...args) => (await project.cli(args)).stdout;
  await project.json();
  project.write({ "reads.txt": "2", "ref.txt": "2" });
  project.edit("pipeline.ts", "n * 2", "n * 3");
  await project.json();
  expect(await said("diff")).toContain(
    "reads.txt changed (reads)\n  ref.txt changed (reads)\nresults\n  changed: reads, twice",
  );
  expect(await said("log", "results/reads/a.yaml")).toContain("was made by reads");
  expect(await said("log", "results/twice.json")).toContain("was made by map");
  expect((await project.cli(["log", "file://host/x"])).status).toBe(2);
});
