import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { all, command, dir, file, glob, param, run, sh, step } from "headrace";
import { describe, expect, test } from "vitest";
import { collect, fieldOf, having, Project, ran } from "./support/project.ts";

const constant = (name, value) => step(name, { inputs: { value }, run: ({ value }) => value });

describe("function steps", () => {
  test("run once, rerun on an edit, and are cached again on a revert", async () => {
    const project = new Project({ "a.txt": "one" });
    const size = step("size", { inputs: { text: file("a.txt") }, run: async ({ text }) => (await text.text()).length });
    const twice = step("twice", { inputs: { size, by: 2 }, run: ({ size, by }) => size * by });

    const first = await project.run({ twice });
    expect([first.values, ran(first)]).toEqual([{ twice: 6 }, ["size", "twice"]]);
    expect(ran(await project.run({ twice }))).toEqual([]);

    project.write({ "a.txt": "three" });
    const edited = await project.run({ twice });
    expect([edited.values.twice, ran(edited)]).toEqual([10, ["size", "twice"]]);

    project.write({ "a.txt": "one" });
    const reverted = await project.run({ twice });
    expect([reverted.values.twice, ran(reverted)]).toEqual([6, []]);

    project.write({ "a.txt": "two" });
    expect(ran(await project.run({ twice })), "the same result stops the rerun").toEqual(["size"]);
  });

  test("a step that is used twice, or written twice, runs once", async () => {
    const make = () => command("once", { run: sh`echo $RANDOM$RANDOM` });
    const shared = make();
    const result = await new Project().run({ three: all([shared, shared, make()]) });
    expect(new Set(await Promise.all(result.values.three.map((out) => out.text()))).size).toBe(1);
    expect(result.steps).toHaveLength(1);
  });

  test("a consumer that changes its input changes it for nobody else", async () => {
    const list = constant("list", [3, 1, { deep: [2] }]);
    const vandal = step("vandal", { inputs: { list }, run: ({ list }) => list.pop().deep.pop() });
    const reader = step("reader", { inputs: { list, vandal }, run: ({ list }) => JSON.stringify(list) });
    const { values } = await new Project().run({ reader, list });
    expect(values).toEqual({ reader: '[3,1,{"deep":[2]}]', list: [3, 1, { deep: [2] }] });
  });

  test("the order of inputs counts only if the function can see it", async () => {
    const project = new Project();
    const named = (inputs) => step("named", { inputs, run: ({ a, b }) => a - b });
    const listed = (inputs) => step("listed", { inputs, run: (values) => Object.values(values) });
    await project.run({ x: named({ a: 1, b: 2 }), y: listed({ a: 1, b: 2 }) });
    const swapped = await project.run({ x: named({ b: 2, a: 1 }), y: listed({ b: 2, a: 1 }) });
    expect([ran(swapped), swapped.values.y]).toEqual([["listed"], [2, 1]]);
  });

  test("return files and folders from their scratch folder, alone or inside a value", async () => {
    const project = new Project({ "source.txt": "kept" });
    const made = step("made", {
      inputs: { source: file("source.txt") },
      run: ({ source }, { dir, file, directory, log }) => {
        mkdirSync(join(dir, "index/empty"), { recursive: true });
        writeFileSync(join(dir, "index/a.json"), "[1]");
        writeFileSync(join(dir, "index/a.idx"), "index");
        log("made %d", 2);
        return { index: directory("index"), one: file("index/a.json"), passed: [source], count: 2 };
      },
    });
    for (const expected of [["made"], []]) {
      const result = await project.run({ made });
      const { index, one, passed } = result.values.made;
      expect(ran(result)).toEqual(expected);
      expect(index.files().map((entry) => [entry.name, entry.size])).toEqual([
        ["a.idx", 5],
        ["a.json", 3],
      ]);
      expect([one.stem, await one.json(), basename(await one.localPath())]).toEqual(["a", [1], "a.json"]);
      expect(readFileSync(`${(await index.file("a.json").localPath()).slice(0, -4)}idx`, "utf8")).toBe("index");
      expect([passed[0].relativePath, await passed[0].text()]).toEqual(["source.txt", "kept"]);
    }
    expect(
      project
        .objects("made")
        .filter((path) => path.endsWith(".log"))
        .map((path) => project.read(path)),
    ).toEqual(["made 2\n"]);
  });

  test("a failure rejects, with the user's line and what was thrown", async () => {
    const project = new Project();
    const broken = step("broken", {
      run: () => {
        throw new RangeError("too far");
      },
    });
    const error = await project.run({ after: constant("after", broken) }).catch((thrown) => thrown);
    expect(error.message).toMatch(/steps\.test\.ts:\d+:\d+: broken failed: RangeError: too far/);
    expect(error.cause).toBeInstanceOf(RangeError);
    expect(fieldOf("reason", error.result).after).toBe("broken failed");
    expect(project.records).toEqual([]);
  });
});

describe("all, map and pick", () => {
  test("all gathers tuples and records, of steps and plain values", async () => {
    const one = constant("one", 1);
    const { values } = await new Project().run({ list: all([one, "two"]), record: all({ one, none: all([]) }) });
    expect(values).toEqual({ list: [1, "two"], record: { one: 1, none: [] } });
  });

  test.each([
    ["a small record", (a, b) => step("both", { inputs: { a, b }, run: ({ a, b }) => ({ a, b }) }).pick("a")],
    ["a nested record", (a, b) => constant("both", { x: { a, b } }).pick("x").pick("a")],
    ["a large record", (a, b) => constant("both", { ...Array(100).fill(0), a, b }).pick("a")],
    ["a tuple", (a, b) => constant("both", [a, b]).pick(0)],
    [
      "a command's outputs",
      (a, b) => command("both", { run: sh`echo ${a} > a; echo ${b} > b`, outputs: { a: "a", b: "b" } }).pick("a"),
    ],
  ])("a consumer of one part of %s depends on that part alone", async (_, part) => {
    const project = new Project();
    const use = (a, b) => ({ use: constant("use", part(a, b)) });
    await project.run(use(1, 1));
    expect(ran(await project.run(use(1, 2)))).toEqual(["both"]);
    expect(ran(await project.run(use(2, 2)))).toEqual(["both", "use"]);
  });

  test("a cached target reads no upstream bytes, through map and pick too", async () => {
    const project = new Project();
    const part = constant("whole", { a: 1, b: 2 }).pick("a");
    const last = constant(
      "last",
      part.map((a) => a + 1),
    );
    await project.run({ last });
    for (const path of project.objects("whole")) project.remove(path);
    const again = await project.run({ last });
    expect([again.values.last, ran(again)]).toEqual([2, []]);
  });

  test("each consumer of a mapped generator gets all of it", async () => {
    const doubled = constant("list", [1, 2]).map(async function* (list) {
      for (const n of list) yield 2 * n;
    });
    const reader = (name) => step(name, { inputs: { doubled }, run: ({ doubled }) => collect(doubled) });
    expect((await new Project().run({ a: reader("a"), b: reader("b") })).values).toEqual({ a: [2, 4], b: [2, 4] });
  });

  test("a generator inside a value is not shared out between consumers", async () => {
    const rows = param("n", 1)
      .map(() => ({ rows: [1, 2].values() }))
      .pick("rows");
    const reader = (name) => step(name, { inputs: { rows }, run: ({ rows }) => [...rows] });
    expect((await new Project().run({ a: reader("a") })).values.a).toEqual([1, 2]);
    expect((await new Project().fail({ a: reader("a"), b: reader("b") })).failures[0].message).toContain(
      "another consumer has taken",
    );
  });

  test("a map that throws is reported once, at its own line", async () => {
    const broken = param("n", 1).map((n) => n.x.y);
    const result = await new Project().fail(
      { a: constant("a", broken), b: constant("b", broken) },
      { keepGoing: true },
    );
    expect(result.failures).toMatchObject([{ step: "map", place: expect.stringContaining("steps.test.ts") }]);
    expect(having("skipped", result)).toEqual(["a", "b"]);
  });
});

describe("each and flatMap", () => {
  const count = (text) => command("count", { run: sh`wc -c < ${text}` });

  test("a new file runs its own steps and the gather, and results keep their order", async () => {
    const project = new Project({ "in/b.txt": "22", "in/c.txt": "333" });
    const sizes = step("sizes", {
      inputs: { counts: glob("in/*.txt").each(count) },
      run: ({ counts }) => Promise.all(counts.map((out) => out.json())),
    });
    await project.run({ sizes });
    project.write({ "in/a.txt": "1" });
    const added = await project.run({ sizes });
    expect(added.values.sizes).toEqual([1, 2, 3]);
    expect(fieldOf("reason", added)).toMatchObject({
      "count[in/a.txt]": "new item",
      sizes: "input count[in/a.txt] added",
    });
    expect(ran(added)).toEqual(["count[in/a.txt]", "sizes"]);
  });

  test("labels come from a function, a path, an earlier each or the position, and are in no key", async () => {
    const project = new Project({ "a.txt": "1" });
    const outer = constant("outer", 0);
    const items = constant("items", ["x", "y", "x"]);
    const result = await project.run({
      byPosition: items.each((item, i) => constant("position", all([item, i, outer]))),
      byFunction: items.each((item, i) => constant("named", [item, i]), { label: (item) => item }),
      inherited: glob("*.txt")
        .each(count)
        .each((out) => constant("again", out)),
      nested: all([7]).each((a) => all([8]).each((b) => constant("nested", a + b))),
    });
    expect(ran(result).join(" ")).toBe(
      "again[a.txt] count[a.txt] items named[x#2] named[x] named[y] nested[0/0] outer position[0] position[1] position[2]",
    );
    expect(ran(await project.run({ relabelled: items.each((item, i) => constant("named", [item, i])) }))).toEqual([]);
  });

  test("items that are told apart only by what a closure captured get their own results", async () => {
    for (const trackCode of [true, false]) {
      const squares = constant("list", [2, 3]).each((n) => step("square", { trackCode, run: () => n * n }));
      expect((await new Project().run({ squares })).values.squares).toEqual([4, 9]);
    }
  });

  test("flatMap builds only the branch that it takes, and may read files", async () => {
    const project = new Project({ "mode.txt": "small" });
    const [small, large] = [constant("small", 1), constant("large", 2)];
    const chosen = file("mode.txt").flatMap(async (mode) => ((await mode.text()) === "small" ? small : large));
    expect(ran(await project.run({ chosen }))).toEqual(["small"]);
    project.write({ "mode.txt": "large" });
    expect((await project.run({ chosen })).values.chosen).toBe(2);
  });

  test("flatMap can loop until a value is reached", async () => {
    const halve = (n) =>
      step("halve", { inputs: { n }, run: ({ n }) => n / 2 }).flatMap((half) => (half > 1 ? halve(half) : all([half])));
    const result = await new Project().run({ end: halve(64) });
    expect([result.values.end, result.counts.ran]).toEqual([[1], 6]);
  });

  test("a cycle through a callback is shown whole", async () => {
    const first = param("n", 1).flatMap(() => second);
    const second = constant("second", first);
    await expect(new Project().run({ second })).rejects.toThrow(
      "these steps need each other: second -> flatMap -> second",
    );
  });
});

describe("sources", () => {
  test("a glob is sorted by code point, and leaves out Headrace's own folders", async () => {
    const names = ["B.txt", "a.txt", "sub/c.txt", "é.txt", "\uff5e.txt", "😀.txt"];
    const project = new Project(Object.fromEntries(names.map((name) => [name, name])));
    const found = glob("**/*.txt");
    for (const _ of [1, 2]) {
      const { values } = await project.run({ found }, { out: project.path("results"), store: project.path("store") });
      expect(values.found.map((each) => each.relativePath)).toEqual(names);
    }
  });

  test("a folder's names, contents and run bits count, and its times do not", async () => {
    const project = new Project({ "d/a": "1", "d/sub/b": "2" });
    const listing = command("list", { run: sh`cd ${dir("d")} && find . -type f | sort` });
    expect(await (await project.run({ listing })).values.listing.text()).toBe("./a\n./sub/b\n");
    project.write({ "d/a": "1" });
    expect(ran(await project.run({ listing }))).toEqual([]);
    project.remove("d/a");
    project.write({ "d/c": "1" });
    expect(fieldOf("reason", await project.run({ listing })).list).toBe("input d/c added; input d/a removed");
    project.remove("d/c");
    writeFileSync(project.path("d/c"), "1", { mode: 0o755 });
    expect(ran(await project.run({ listing }))).toEqual(["list"]);
  });

  test("moving a file reruns a function, which can read its path, but not a command", async () => {
    const project = new Project({ "x/a.txt": "1", "y/a.txt": "1" });
    const targets = (path) => ({
      fn: step("fn", { inputs: { text: file(path) }, run: ({ text }) => text.relativePath }),
      cmd: command("cmd", { run: ["cat", file(path)] }),
    });
    await project.run(targets("x/a.txt"));
    const moved = await project.run(targets("y/a.txt"));
    expect([ran(moved), moved.values.fn]).toEqual([["fn"], "y/a.txt"]);
  });

  test("a file's text, lines and stream", async () => {
    const project = new Project({ "a.tar.gz": "\ufeffone\r\n\ntwo" });
    const { text } = (await project.run({ text: file("a.tar.gz") })).values;
    expect([text.stem, text.size, await text.text()]).toEqual(["a.tar", 12, "one\r\n\ntwo"]);
    expect(await collect(text.lines())).toEqual(["one", "", "two"]);
    expect(Buffer.concat(await collect(text.stream()))).toEqual(readFileSync(project.path("a.tar.gz")));
  });

  test("a glob takes a folder's name as it stands, and does not overlook a link to nothing", async () => {
    const project = new Project({ "run (2)/a.txt": "" });
    const found = glob("run (2)/*.txt").map((files) => files.length);
    project.link("run (2)/other.csv", "gone");
    expect((await project.run({ found })).values.found).toBe(1);
    project.link("run (2)/b.txt", "gone");
    expect((await project.fail({ found })).failures[0].message).toContain("b.txt is a link to nothing");
  });

  test("an empty glob may be allowed", async () => {
    const none = glob("*.none", { allowEmpty: true }).each((each) => constant("never", each));
    expect((await new Project().run({ none })).values.none).toEqual([]);
  });
});

describe("params", () => {
  test("text is read as the type of the default", async () => {
    const targets = {
      n: param("n", 1),
      s: param("s", "x"),
      b: param("b", false),
      l: param("l", ["a"]),
      d: param("d", 5),
    };
    const { values } = await new Project().run(targets, { params: { n: "1e3", s: "007", b: "true", l: '["b"]' } });
    expect(values).toEqual({ n: 1000, s: "007", b: true, l: ["b"], d: 5 });
  });

  test("a mistake in one that only a callback declares stops the run before the callback's steps", async () => {
    const project = new Project();
    const late = all([1]).each(() => constant("late", param("lateDepth", 1)));
    await expect(project.run({ late }, { params: { lateDepht: 2 } })).rejects.toThrow('Did you mean "lateDepth"?');
    await expect(project.run({ late }, { params: { lateDepth: "x" } })).rejects.toThrow(
      /^\S+ param lateDepth must be a number/,
    );
    expect(project.records).toEqual([]);
  });

  test("one that only a callback declares can be set", async () => {
    const late = all([]).flatMap(() => param("declaredLate", 1));
    expect((await new Project().run({ late }, { params: { declaredLate: 2 } })).values.late).toBe(2);
  });
});

describe("mistakes", () => {
  test.each([
    [() => step("a", { run: () => 1, retry: 2 }), 'a has an unknown option "retry"\nChoose from'],
    [() => step("a", { run: () => 1, timeuot: "1m" }), 'Did you mean "timeout"?'],
    [() => step("a", { run: () => 1, memory: "lots" }), 'memory of a must be a size such as "512M" or "8G"'],
    [() => step("a", { run: sh`true` }), "To run a process, use command()."],
    [() => step({ run: () => 1 }), "a step's name must be one line of text"],
    [() => command("a", { run: "ls" }), "command a has a string as its run"],
    [() => command("a", { run: sh`ls ${undefined}` }), "command a was given undefined as an argument"],
    [() => command("a", { run: sh`ls`, output: "../x" }), 'the output "../x", which is not inside its own folder'],
    [() => command("a", { run: sh`ls`, output: "/tmp/x" }), "not inside its own folder"],
    [() => sh("ls"), "sh is a template tag, not a function"],
    [() => file(param("p", "x")), "write step.flatMap((path) => file(path))"],
  ])("are refused where they are written: %s", (build, message) => {
    expect(build).toThrow(message);
    expect(build).toThrow(/steps\.test\.ts:\d+:\d+: /);
  });

  test.each([
    [() => file("nots.txt"), 'there is no file .*nots.txt\nDid you mean "notes.txt"\\?'],
    [() => file("."), "is a folder\nUse dir\\(\\)"],
    [() => glob("*.csv"), "no file matches \\*.csv\n.*allowEmpty"],
    [() => constant("a", [file("notes.txt")]), "a plain value holds a step.*\nGather steps with all"],
    [() => param("n", 1).flatMap((n) => n + 1), "must return a step, but it returned a number"],
    [() => param("n", 1).each(() => all([])), "each needs a list, but its step gave a number"],
    [() => dir(".").map((folder) => folder.file("note.txt")), 'has no file "note.txt"\nDid you mean "notes.txt"'],
    [() => step("a", { run: (_, context) => context.file("x") }), "it did not write its output x"],
    [() => step("a", { run: (_, context) => context.file("../x") }), "is not inside the step's scratch folder"],
    [() => command("a", { run: sh`echo ${constant("b", {})}` }), "a command line cannot hold an object"],
  ])("fail the run with one message: %s", async (build, message) => {
    const { failures } = await new Project({ "notes.txt": "" }).fail({ target: build() });
    expect(failures).toMatchObject([{ message: expect.stringMatching(message) }]);
  });

  test("in a call of run() are refused before anything runs", async () => {
    const project = new Project();
    const a = constant("align", param("depth", 1));
    await expect(run(a)).rejects.toThrow("the targets must be a record");
    await expect(project.run({ a }, { stroe: "x" })).rejects.toThrow('Did you mean "store"?');
    await expect(project.run({ a }, { params: { depht: 2 } })).rejects.toThrow(
      'no param "depht"\nDid you mean "depth"?',
    );
    await expect(project.run({ a }, { params: { depth: "" } })).rejects.toThrow(
      'param depth must be a number, but was set to ""',
    );
    await expect(project.run({ a }, { force: ["algn"] })).rejects.toThrow('no step "algn"\nDid you mean "align"?');
    expect(project.records).toEqual([]);
  });
});

test("a step, a script or a file in an ordinary string is refused at its line", async () => {
  const k = param("k", 1);
  for (const build of [() => glob(`${k}*.txt`), () => k > 0, () => [sh`ls`, sh`wc`].join(" | ")])
    expect(build).toThrow(/^test\/steps\.test\.ts:\d+:\d+: .* cannot be used in an ordinary string/);
  const project = new Project({ "a.txt": "" });
  for (const build of [
    (text) => command("c", { run: ["echo", `--in=${text}`] }),
    (text) => command("c", { run: ["true"], output: `${text}.out` }),
    (text) => file(`${text}.idx`),
  ])
    await expect(project.run({ it: glob("*.txt").each(build) })).rejects.toThrow("was put into an ordinary string");
});

test("a stream that was ended but not awaited is stored whole, and other slips with the scratch folder are named", async () => {
  const project = new Project({
    "pipeline.ts": `import * as fs from "node:fs"; import { once } from "node:events"; import { step } from "headrace";
      export const late = step("late", { async run(_, context) {
        const out = fs.createWriteStream(context.dir + "/a.txt");
        await once(out, "open");
        for (let i = 0; i < 200_000; i++) out.write("x");
        out.end();
        return context.file("a.txt");
      } });
      export const leak = step("leak", { run: (_, { dir, file }) => (fs.openSync(dir + "/b.txt", "w"), file("b.txt")) });
      export const path = step("path", { run: (_, { dir }) => ({ plot: dir + "/plot.svg" }) });`,
  });
  const { stderr } = await project.cli(["run"]);
  expect(project.read("results/late/a.txt")).toHaveLength(200_000);
  expect(stderr).toContain("b.txt is still open");
  expect(stderr).toContain("Return context.file(name)");
});
