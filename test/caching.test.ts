import { hash } from "node:crypto";
import { appendFileSync, statSync, utimesSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { all, command, file, glob, param, sh, step } from "headrace";
import { describe, expect, test } from "vitest";
import { collect, fieldOf, having, Project, ran } from "./support/project.ts";

const pass = (name, value, options = {}) => step(name, { inputs: { value }, run: ({ value }) => value, ...options });
const random = (name, options = {}) => step(name, { run: () => Math.random(), ...options });

describe("ephemeral steps", () => {
  test("run once when consumers must, and not at all when those are cached", async () => {
    const project = new Project();
    const parsed = step("parse", { cache: "ephemeral", run: () => new URL(`file:///${Math.random()}`) });
    const use = (name) => step(name, { inputs: { parsed }, run: ({ parsed }) => parsed.pathname });
    const targets = { a: use("a"), b: use("b") };
    const first = await project.run(targets);
    expect([ran(first), first.values.a]).toEqual([["a", "b", "parse"], first.values.b]);
    expect(project.records).toHaveLength(2);
    const second = await project.run(targets);
    expect([ran(second), fieldOf("reason", second).parse]).toEqual([[], "not needed"]);
    expect(having("will-run", await project.plan({ ...targets, c: use("c") }))).toEqual(["c", "parse"]);
  });

  test("run once even for a consumer that a callback builds much later", async () => {
    const shared = random("shared", { cache: "ephemeral" });
    const derived = shared.map((n) => n);
    const early = pass("early", shared);
    const late = pass("delay", early).flatMap(() => pass("late", derived));
    const { values } = await new Project().run({ early, late }, { jobs: 1 });
    expect(values.late).toBe(values.early);
  });

  test("can be commands and streams, which leave nothing in the store", async () => {
    const project = new Project();
    const text = command("text", { cache: "ephemeral", run: sh`echo hi > out`, output: "out" });
    const rows = step("rows", {
      cache: "ephemeral",
      async *run() {
        yield Math.random();
      },
    });
    const read = (name) => step(name, { inputs: { rows }, run: ({ rows }) => collect(rows) });
    const { values } = await project.run({
      text,
      upper: command("upper", { run: sh`tr a-z A-Z < ${text}` }),
      a: read("a"),
      b: read("b"),
    });
    expect([await values.text.text(), await values.upper.text()]).toEqual(["hi\n", "HI\n"]);
    expect([values.a.length, values.a]).toEqual([1, values.b]);
    expect([...project.objects("text"), ...project.objects("rows")]).toEqual([]);
  });

  test("that fail are reported once, and their consumers are skipped", async () => {
    const broken = command("broken", { cache: "ephemeral", run: ["false"] });
    const result = await new Project().fail({ a: pass("a", broken), b: pass("b", broken) }, { keepGoing: true });
    expect(fieldOf("status", result)).toEqual({ broken: "failed", a: "skipped", b: "skipped" });
  });
});

test("a refreshed step runs every time, and its consumers only when its result changed", async () => {
  const project = new Project({ world: "1" });
  const query = command("query", { cache: "refresh", run: ["cat", project.path("world")] });
  const report = step("report", { inputs: { query }, run: ({ query }) => query.text() });
  await project.run({ report });
  expect(ran(await project.run({ report }))).toEqual(["query"]);
  expect(fieldOf("status", await project.plan({ report }))).toEqual({ query: "will-run", report: "may-run" });
  project.write({ world: "2" });
  expect((await project.run({ report })).values.report).toBe("2");
  project.write({ world: "1" });
  const back = await project.run({ report });
  expect([back.values.report, ran(back)]).toEqual(["1", ["query"]]);
  expect(project.records, "one record for each change, and one for each report").toHaveLength(5);
});

describe("versions", () => {
  test("flow through every kind of connection, even when the result stays the same", async () => {
    const project = new Project();
    const outside = pass("outside", 0);
    const build = (version) => {
      const root = pass("root", { list: [1, 2] }, { version });
      const items = root
        .pick("list")
        .map((list) => list)
        .each((n) => pass("item", all([n, outside])));
      return {
        end: pass("end", pass("middle", items, { cache: "ephemeral" })),
        through: pass(
          "through",
          root.flatMap(() => outside),
        ),
      };
    };
    await project.run(build(1));
    const bumped = await project.run(build(2));
    expect(ran(bumped)).toEqual(["end", "item[0]", "item[1]", "middle", "root", "through"]);
    expect(fieldOf("reason", bumped)).toMatchObject({ root: "version: 1 -> 2", "item[0]": "upstream version changed" });
    expect(ran(await project.run(build(1)))).toEqual([]);
  });

  test("of one item do not reach its neighbours", async () => {
    const project = new Project();
    const build = (...versions) => ({
      out: all(versions)
        .each((version, i) => pass("first", i, { version }))
        .each((n) => pass("second", n)),
    });
    await project.run(build(1, 1));
    expect(ran(await project.run(build(1, 2)))).toEqual(["first[1]", "second[1]"]);
  });

  test("are all that counts with trackCode: false", async () => {
    const project = new Project();
    const build = (run, version) => ({ costly: step("costly", { trackCode: false, version, run }) });
    await project.run(build(() => 1, "a"));
    expect((await project.run(build(() => 2, "a"))).values.costly).toBe(1);
    expect((await project.run(build(() => 2, "b"))).values.costly).toBe(2);
    const twins = [1, 2].map((n) => step("twin", { trackCode: false, run: () => n }));
    expect((await project.fail({ twins: all(twins) })).failures[0].message).toContain("differ only in code");
  });
});

test("options that are not in the key rerun nothing", async () => {
  const project = new Project();
  await project.run({ a: pass("a", 1) });
  const options = {
    cpus: 2,
    memory: "1M",
    timeout: "1h",
    retries: 3,
    description: "new",
    retain: "always",
    passEnv: ["X"],
  };
  expect(ran(await project.run({ a: pass("a", 1, options) }))).toEqual([]);
});

describe("retain", () => {
  test.each([
    ["auto", 1],
    ["always", 1],
    ["never", 2],
  ])("%s: two consumers decode a stored value, and compute an ephemeral one, %i times", async (retain, times) => {
    const project = new Project({ decoded: "", computed: "" });
    const [decoded, computed] = [project.path("decoded"), project.path("computed")];
    const format = { suffix: ".n", encode: String, decode: () => appendFileSync(decoded, "x") };
    const both = all([
      step("stored", { retain, format, run: () => 1 }),
      step("ephemeral", { retain, cache: "ephemeral", run: () => appendFileSync(computed, "x") }),
    ]);
    await project.run({ a: pass("a", both), b: pass("b", both) });
    expect([project.read("decoded").length, project.read("computed").length]).toEqual([times, times]);
  });

  test("auto frees a value after its last consumer, and always does not", async () => {
    const project = new Project({
      "pipeline.ts": `
        import { step } from "headrace";
        const refs = {};
        const probe = (retain) => {
          const big = step(retain, { cache: "ephemeral", retain, run: () => { const it = new URL("a:"); refs[retain] = new WeakRef(it); return it; } });
          const used = step("use", { inputs: { big }, run: () => retain });
          return step("probe", { inputs: { used }, run: async ({ used }) => { await new Promise(setImmediate); gc(); return refs[used].deref() !== undefined; } });
        };
        export const auto = probe("auto"), always = probe("always");`,
    });
    await project.json([], { env: { NODE_OPTIONS: "--expose-gc" } });
    expect([project.readJson("results/auto.json"), project.readJson("results/always.json")]).toEqual([false, true]);
  });
});

describe("force and only", () => {
  test("force recomputes, keeps the old bytes, and the new result counts from then on", async () => {
    const project = new Project();
    const after = pass("after", random("dice"));
    const first = await project.run({ after });
    const forced = await project.run({ after }, { force: ["dice"] });
    expect(ran(forced)).toEqual(["after", "dice"]);
    expect(forced.values.after).not.toBe(first.values.after);
    expect(project.objects("dice")).toHaveLength(2);
    expect((await project.run({ after })).values).toEqual(forced.values);
  });

  test("a label picks one item, and a name all", async () => {
    const project = new Project({ "a.txt": "a", "b.txt": "b" });
    const copies = glob("*.txt").each((text) => command("copy", { run: ["cat", text] }));
    await project.run({ copies });
    expect(ran(await project.run({ copies }, { force: ["copy[b.txt]"] }))).toEqual(["copy[b.txt]"]);
    expect(ran(await project.run({ copies }, { force: ["copy"] }))).toHaveLength(2);
    await expect(project.run({ copies }, { force: ["copy[c.txt]"] })).rejects.toThrow('Did you mean "copy[a.txt]"?');
  });

  test("only runs one step, and refuses when what it needs has no result", async () => {
    const project = new Project();
    const last = pass("first", [1]).each((n) => pass("last", pass("second", n)));
    await expect(project.run({ last }, { only: ["second"] })).rejects.toThrow(
      "cannot run only second: there is no result for first",
    );
    expect(ran(await project.run({ last }, { only: ["first"] }))).toEqual(["first"]);
    await expect(project.run({ last }, { only: ["last"] })).rejects.toThrow("there is no result for second[0]");
    expect(fieldOf("status", await project.run({ last }, { only: ["second"] }))).toEqual({
      first: "cached",
      "second[0]": "ran",
      "last[0]": "skipped",
    });
  });
});

test("a plan runs nothing, and says what will and may run", async () => {
  const project = new Project();
  const list = pass("list", param("list", [1]));
  const targets = {
    end: pass(
      "end",
      list.each((n) => pass("item", n)),
    ),
    other: pass("other", 1),
  };
  expect(fieldOf("status", await project.plan(targets))).toEqual({
    list: "will-run",
    end: "may-run",
    other: "will-run",
  });
  expect(project.records).toEqual([]);
  await project.run(targets);
  expect(having("cached", await project.plan(targets))).toEqual(["end", "item[0]", "list", "other"]);
  const changed = await project.plan(targets, { params: { list: [2] } });
  expect(fieldOf("reason", changed)).toMatchObject({ list: "param list: [1] -> [2]", end: "waits for list" });
});

describe("bytes that are gone", () => {
  test("are computed again only when something needs them", async () => {
    const project = new Project();
    const middle = command("middle", { run: sh`cat ${command("start", { run: sh`echo 1` })}` });
    const end = (n) => ({
      end: step("end", { inputs: { middle, n }, run: async ({ middle, n }) => (await middle.json()) + n }),
    });
    await project.run(end(1));
    for (const path of [...project.objects("start"), ...project.objects("middle")]) project.remove(path);
    expect(ran(await project.run(end(1)))).toEqual([]);
    expect(having("will-run", await project.plan(end(2)))).toEqual(["end", "middle", "start"]);
    const needed = await project.run(end(2), { jobs: 1 });
    expect([needed.values.end, fieldOf("reason", needed).start]).toEqual([3, "result missing from the store"]);
  });

  test("and come back different leave no step with the old ones", async () => {
    const project = new Project();
    const dice = random("dice");
    const [a, b] = [pass("a", dice), pass("b", dice)];
    await project.run({ a });
    project.remove(project.objects("dice")[0]);
    const result = await project.run({ a, b });
    expect([result.values.a, ran(result)]).toEqual([result.values.b, ["a", "b", "dice"]]);
    expect(ran(await project.run({ a, b }))).toEqual([]);
  });
});

describe("stat data", () => {
  test("does not hide an edit that keeps the size and the time", async () => {
    const project = new Project({ "a.txt": "one" });
    const text = step("text", { inputs: { a: file("a.txt") }, run: ({ a }) => a.text() });
    for (const content of ["one", "two", "six"]) {
      project.write({ "a.txt": content });
      utimesSync(project.path("a.txt"), 1000, 1000);
      if (content !== "two") await sleep(30);
      expect((await project.run({ text })).values.text).toBe(content);
    }
  });

  test("spares the reading of a file that has not moved, even one that a command was given", async () => {
    const project = new Project({
      "big.bin": Buffer.alloc(3 << 20),
      "pipeline.mjs": `import { command, file, sh } from "headrace";
        export const size = command("size", { run: sh\`wc -c < \${file("big.bin")}\` });`,
      "spy.cjs": `const { promises } = require("node:fs"), { open } = promises;
        promises.open = (path) => (console.error("opened", path), open(path));`,
    });
    const env = { NODE_OPTIONS: `--require ${project.path("spy.cjs")}` };
    const openings = async () =>
      (await project.cli(["run", "pipeline.mjs"], { env })).stderr.match(/opened .*big\.bin/g)?.length ?? 0;
    expect([await openings(), await openings()]).toEqual([1, 0]);
    utimesSync(project.path("big.bin"), statSync(project.root).mtime, new Date(0));
    expect(await openings()).toBe(1);
  });
});

test("large files that are hashed side by side each get their own digest", async () => {
  const contents = [0, 1, 2, 3].map((byte) => Buffer.alloc(24 << 20, byte));
  const project = new Project(Object.fromEntries(contents.map((bytes, i) => [`big/${i}`, bytes])));
  const folder = command("folder", { run: sh`mkdir out; cp ${glob("big/*")} out`, output: "out/" });
  const [{ outputs }] = (await project.run({ folder })).steps;
  expect(outputs.map((url) => url.slice(-64))).toEqual(contents.map((bytes) => hash("sha256", bytes)));
});
