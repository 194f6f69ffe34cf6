import { chmodSync, readFileSync, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { IMPORTS, Project, ran } from "../support/project.ts";

const FILES = Object.fromEntries(Array.from({ length: 110 }, (_, i) => [`in/${i}.txt`, "a ".repeat(i)]));
const COUNTS = 'glob("in/**/*.txt").each((text) => command("count", { run: sh`wc -w < ${text}` }))';
const PIPELINE = `${IMPORTS}
  const counts = ${COUNTS};
  export const total = command("total", { run: sh\`echo \${param("title", "all")}; ls \${dir("extra")}; cat \${counts} | wc -l\` });`;

function precedentOf(project) {
  const name = project.list(".headrace").find((name) => name.startsWith("precedent"));
  return name && { path: `.headrace/${name}`, time: statSync(project.path(".headrace", name)).ctimeMs };
}

/** A run that lays out its graph leaves a new precedent, and one that follows the last leaves it alone. */
async function rerun(project, args = [], options = {}) {
  const before = precedentOf(project);
  const summary = await project.json(args, options);
  return { ...summary, isForegone: summary.counts.ran === 0 && !!before && precedentOf(project).time === before.time };
}

function recordOf(project, { run }) {
  const { id, started, duration, check, ...rest } = project.readJson(`.headrace/store/runs/${run}.json`);
  return rest;
}

test("a large run with nothing to do records what a full one would, and notices every kind of change", async () => {
  const project = new Project({ ...FILES, "extra/a": "", "pipeline.ts": PIPELINE });
  await project.json();
  const quick = await rerun(project);
  expect([quick.isForegone, quick.counts.cached]).toEqual([true, 111]);
  expect(readFileSync(new URL(quick.report), "utf8")).toMatch(/<strong>111<\/strong> cached/);
  project.remove(precedentOf(project).path);
  const full = await rerun(project);
  expect([full.isForegone, recordOf(project, quick)]).toEqual([false, recordOf(project, full)]);
  expect((await project.cli(["verify"])).status).toBe(0);

  const shard = (summary) => summary.steps.find(({ name }) => name === "total").key;
  let last = full;
  const changes = [
    [() => project.write({ "in/1.txt": "b " }), ["count[in/1.txt]"]],
    [() => project.write({ "in/deep/new.txt": "new" }), ["count[in/deep/new.txt]", "total"]],
    [() => project.write({ "in/deep/newer.txt": "newer" }), ["count[in/deep/newer.txt]", "total"]],
    [() => chmodSync(project.path("in/2.txt"), 0o755), ["count[in/2.txt]"]],
    [() => project.remove("in/3.txt"), ["total"]],
    [() => project.write({ "extra/b": "" }), ["total"]],
    [() => project.edit("pipeline.ts", "wc -l", "wc -c"), ["total"]],
    [() => project.remove("results/total"), []],
    [() => project.remove(`.headrace/store/steps/${shard(last).slice(0, 2)}/${shard(last)}.1.json`), ["total"]],
    [() => project.objects("total").forEach((path) => void project.remove(path)), ["total"]],
  ];
  for (const [change, expected] of changes) {
    change();
    await sleep(30);
    last = await rerun(project);
    expect([String(change), last.isForegone, ran(last)]).toEqual([String(change), false, expected]);
    expect(project.has("results/total/stdout")).toBe(true);
  }
  await project.json();
  expect((await rerun(project)).isForegone).toBe(true);
  expect(ran(await rerun(project, ["--param", "title=other"]))).toEqual(["total"]);
});

test("a pipeline whose graph may depend on more than its sources is laid out every time", async () => {
  const project = new Project({ ...FILES, name: "a" });
  const callbacks = ['readFileSync("name", "utf8")', "Date.now() > 0", "Math.random() < 2", "process.pid > 0"];
  const ends = [
    ...callbacks.map(
      (code) => `param("p", 1).flatMap(() => step("s", { inputs: { v: String(${code}) }, run: () => 1 }))`,
    ),
    'command("now", { run: sh`true`, cache: "refresh" })',
  ];
  for (const end of ends) {
    project.write({
      "pipeline.ts": `${IMPORTS}import { readFileSync } from "node:fs";
        export const counts = ${COUNTS}; export const end = ${end};`,
    });
    await project.json();
    expect([end, precedentOf(project)]).toEqual([end, undefined]);
  }
});

test("what a pipeline reads as it loads counts, even where it only swaps one step for another", async () => {
  const project = new Project({
    ...FILES,
    "pipeline.ts": `${IMPORTS}
      const [a, b] = ["a", "b"].map((name) => command(name, { run: ["echo", name] }));
      const choices = { a, b, chosen: { a, b }[process.env.WHICH] };
      export const counts = ${COUNTS};
      export const chosen = param("key", "chosen").flatMap((key) => choices[key]);`,
  });
  for (const [WHICH, isForegone] of [
    ["a", false],
    ["a", true],
    ["b", false],
  ]) {
    const summary = await rerun(project, [], { env: { WHICH } });
    expect([summary.isForegone, project.read("results/chosen/stdout")]).toEqual([isForegone, `${WHICH}\n`]);
  }
});

test("what Headrace holds for a callback counts too: an override, or the keys of a grouping", async () => {
  const ends = [
    `const inner = param("inner", "own");
      export const chosen = override(param("p", 1).flatMap(() => inner), [inner, process.env.WHICH]);`,
    `const groups = fromRows([{ a: "x", b: "y" }], { a: "string", b: "string" }).groupBy(process.env.WHICH);
      const counted = param("p", 1).flatMap(() => groups.aggregate(() => ({ n: count() })).collect("counted"));
      export const chosen = counted.map(([row]) => Object.keys(row)[0]);`,
  ];
  for (const end of ends) {
    const project = new Project({
      ...FILES,
      "pipeline.ts": `${IMPORTS}
        import { count, fromRows } from "headrace/table";
        import { override } from "headrace/testing";
        export const counts = ${COUNTS};
        ${end}`,
    });
    for (const WHICH of ["a", "a", "b"]) {
      await project.json([], { env: { WHICH } });
      expect([end, project.readJson("results/chosen.json")]).toEqual([end, WHICH]);
    }
  }
});

test("a callback may use Headrace's own classes and functions, and still have a precedent", async () => {
  const project = new Project({
    ...FILES,
    "pipeline.ts": `${IMPORTS}import { File } from "headrace";
      export const kinds = glob("in/*").each((text) => step("kind", { run: () => text instanceof File }));`,
    ...Object.fromEntries(Object.keys(FILES).map((name) => [`${name}.copy`, ""])),
  });
  await project.json();
  expect((await rerun(project)).isForegone).toBe(true);
});
