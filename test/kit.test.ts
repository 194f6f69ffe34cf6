import { all, command, file, job, param, sh, step } from "headrace";
import { count, fromRows, readCsv } from "headrace/table";
import { evaluate, override, samplers } from "headrace/testing";
import { expect, test } from "vitest";
import { z } from "zod";
import { CHECKOUT, collect, IMPORTS, launch, Project } from "./support/project.ts";

const broken = step("broken", {
  run() {
    throw new Error("it ran");
  },
});
const range = (length) => Array.from({ length }, (_, i) => i);

test("a step is replaced by a value or a step, in callbacks and jobs too, and never runs", async () => {
  const rate = param("rate", 1);
  const middle = step("middle", { inputs: { broken, rate }, run: ({ broken, rate }) => broken * rate });
  const target = all([
    middle,
    all([1, 2]).each((n) => command("echo", { run: sh`echo ${n} ${middle}` }).map((out) => out.text())),
  ]);
  expect(await evaluate(override(target, [broken, 3], [rate, rate.map((given) => given + 1)]))).toEqual([
    6,
    ["1 6\n", "2 6\n"],
  ]);
  expect(await evaluate(override(override(target, [rate, 5]), [middle, 0]))).toEqual([0, ["1 0\n", "2 0\n"]]);
  const plus = job(z.number(), (n) => middle.map((value) => value + n));
  expect(await evaluate(override(plus.with(1), [broken, 3]), { params: { rate: 2 } })).toBe(7);
  await expect(evaluate(target)).rejects.toThrow("broken failed: it ran");
  expect(() => override(middle, [file("x"), 1])).toThrow("the target does not depend on the step of override 1");
  expect(() => plus.with("x")).toThrow("the input does not fit the job's schema: input: ");
});

test("a value stands in for a step's file, and an override that no callback needs is warned of", async () => {
  const warnings = [];
  const target = all([1]).each(() => command("cat", { run: sh`cat ${broken.asFile()}` }).map((out) => out.text()));
  const tested = override(target, [broken, { a: 7 }], [file("x"), 1]);
  expect(await evaluate(tested, { onWarning: (message) => warnings.push(message) })).toEqual(['{"a":7}']);
  expect(warnings).toEqual([expect.stringContaining("does not depend on the step of override 2")]);
});

test("a table is replaced whether it is fused or stored, by rows or a table", async () => {
  const source = readCsv("absent.csv", { shop: "string", n: "int" });
  const large = source.filter((c) => c.n.gt(1));
  const stored = large.store("stored");
  const shops = readCsv("absent-too.csv", { shop: "string" });
  const target = stored
    .join(shops, { on: "shop" })
    .aggregate(() => ({ rows: count() }))
    .collect();
  const rows = [1, 2, 3].map((n) => ({ shop: "a", n }));
  const counted = async (...pairs) =>
    Number((await evaluate(override(target, ...pairs, [shops, [{ shop: "a" }]])))[0].rows);
  expect(await counted([source, rows])).toBe(2);
  expect(await counted([large, fromRows(rows, { n: "int", shop: "string" })])).toBe(3);
  expect(await counted([stored, stored.limit(1)], [source, rows])).toBe(1);
  expect(await counted([source, rows], [large, rows])).toBe(3);
  expect(() => override(target, [source, shops])).toThrow('needs its column "n" of type int');
});

test("samplers keep order, are seeded, and stream", async () => {
  const endless = function* () {
    for (let n = 0; ; n++) yield n;
  };
  expect(await collect(samplers.first(3)(endless()))).toEqual([0, 1, 2]);
  expect(await collect(samplers.identity([1, 2]))).toEqual([1, 2]);
  const [a, again, b] = await Promise.all(
    [1, 1, 2].map((seed) => collect(samplers.random(100, { seed })(range(20_000)))),
  );
  expect([new Set(a).size, a]).toEqual([100, again.toSorted((x, y) => x - y)]);
  expect([a.some((n) => !b.includes(n)), a[10] < 5000, a[90] > 15_000]).toEqual([true, true, true]);
  // Each item is 100 bytes.
  const sizeOf = async (items) => (await collect(samplers.shrinking()(Array(items).fill("x".repeat(97))))).length;
  expect([await sizeOf(10), await sizeOf(10_000), await sizeOf(100_000)]).toEqual(
    [10, 640, 1280].map((size) => expect.closeTo(size, -1)),
  );
});

function kitProject() {
  const project = new Project({
    "package.json": '{ "type": "module" }',
    "in.txt": "text",
    "in.csv": "n,at\n1,2026-01-01\n2,\n3,\n",
  });
  project.link("node_modules/headrace", CHECKOUT);
  const play = async (body, env = {}) => {
    project.write({
      "a.test.js": `${IMPORTS}import assert from "node:assert/strict"; import { test } from "node:test";
        import { readCsv } from "headrace/table"; import { evaluate, load, override, samplers, saveTo, sourceFrom } from "headrace/testing";
        const table = readCsv("in.csv", { n: "bigint", at: "timestamp" });
        const value = step("value", { inputs: { text: file("in.txt") }, run: ({ text }) => ({ text, when: new Date(0), sizes: new Map([[1n, NaN]]) }) });
        const stream = step("stream", { inputs: { text: file("in.txt") }, async *run() { yield* [1, 2, 3]; } });
        test("it", async () => { ${body} });`,
    });
    const { status, stdout } = await launch([process.execPath, "a.test.js"], {
      cwd: project.root,
      env: { CI: "", ...env },
    }).done;
    return status === 0 ? "passed" : stdout;
  };
  return [project, play];
}

test("under node:test, a fixture is recorded once, keeps its types, and spares its source", async () => {
  const [project, play] = kitProject();
  const body = `
    assert.deepEqual(await evaluate(override(table.collect(), [table, sourceFrom(table, "table", samplers.first(2))])), [{ n: 1n, at: new Date("2026-01-01") }, { n: 2n, at: null }]);
    const { text, ...rest } = await evaluate(sourceFrom(value, "deep/value"));
    assert.deepEqual([text.name, await text.text(), rest], ["in.txt", process.env.TEXT ?? "text", { when: new Date(0), sizes: new Map([[1n, NaN]]) }]);`;
  expect(await play(body, { CI: "true" })).toContain("there is no fixture fixtures/table.jsonl");
  expect(await play(body)).toBe("passed");
  expect(project.read("fixtures/table.jsonl").split("\n")[2]).toBe('{"n":{"$bigint":"2"},"at":null}');
  project.write({ "in.txt": "new" });
  expect(await play(body, { HEADRACE_RECORD: "1", TEXT: "new" })).toBe("passed");
  for (const name of ["in.txt", "in.csv"]) project.remove(name);
  project.write({ "fixtures/table.jsonl": `\ufeff${project.read("fixtures/table.jsonl").replaceAll("\n", "\r\n")}` });
  expect(await play(body, { CI: "true", TEXT: "new" })).toBe("passed");
  expect([project.list("fixtures").length, project.has(".headrace")]).toEqual([3, false]);
  project.edit("fixtures/table.jsonl", "null", "nul");
  expect(await play(body)).toContain("fixtures/table.jsonl:3: load table failed: the fixture cannot be read");
});

test("saveTo passes all on and saves a sample, which load gives another test", async () => {
  const [, play] = kitProject();
  expect(
    await play(`assert.equal(await evaluate(override(table.count(), [table, saveTo(table, "table", samplers.random(1))])), 3);
      await evaluate(saveTo(stream, "stream", samplers.first(2)));`),
  ).toBe("passed");
  expect(
    await play(`assert.equal(await evaluate(load("table").count()), 1);
      assert.deepEqual(await evaluate(load("stream").each((n) => all([n]))), [[1], [2]]);
      await assert.rejects(evaluate(load("steam")), /Did you mean "stream"/);`),
  ).toBe("passed");
});

test("the last step of the documents example is tested from its fixture, with its sources removed", async () => {
  const project = Project.example("documents");
  for (const name of ["documents.log", "topics.csv"]) project.remove(name);
  for (const name of ["headrace", "vitest"])
    project.link(`node_modules/${name}`, name === "vitest" ? `${CHECKOUT}/node_modules/vitest` : CHECKOUT);
  const argv = [process.execPath, `${CHECKOUT}/node_modules/vitest/vitest.mjs`, "run", "-t", "the summary adds up"];
  const { status, stdout } = await launch(argv, { cwd: project.root, env: { CI: "true", NO_COLOR: "1" } }).done;
  expect([status, stdout]).toEqual([0, expect.stringContaining("1 passed")]);
});

test("a fixture that no longer fits its source says so", async () => {
  const project = new Project({
    "fixtures/o.jsonl": '{"fixture":1,"kind":"table","schema":{"a":"int"}}\n{"a":1}\n',
    "pipeline.ts": `import { sourceFrom } from "headrace/testing"; import { readCsv } from "headrace/table";
      export const it = sourceFrom(readCsv("o.csv", { a: "int", ts: "date" }), "o").count();`,
  });
  expect((await project.cli(["run"])).stderr).toMatch(/o.jsonl has no column "ts"\s+Record it again/);
});
