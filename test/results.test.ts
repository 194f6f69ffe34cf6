import { statSync } from "node:fs";
import { all, command, formats, glob, sh, step } from "headrace";
import { expect, test } from "vitest";
import { Project, ran } from "./support/project.ts";

const giving = (value, format) => step("value", { inputs: { value }, format, run: ({ value }) => value });
const layOut = (project, targets) => project.run(targets, { out: project.path("results") });
const copies = glob("in/*").each((input) => command("copy", { run: sh`cp ${input} out.txt`, output: "out.txt" }));

test("files go under their keys and labels, and plain values are plain JSON", async () => {
  const project = new Project({ "in/a": "a" });
  const parts = command("parts", {
    run: sh`mkdir -p d/none; touch d/x run.sh; chmod +x run.sh`,
    outputs: { folder: "d/", script: "run.sh" },
  });
  await layOut(project, {
    copies,
    parts,
    mixed: all({ n: giving(1), log: parts.pick("script") }),
    plain: giving({ $ref: 1, absent: undefined, list: [null] }),
    rich: giving({ big: 1n }),
    table: giving([{ a: 1 }], formats.delimited({ a: "number" })),
    escaping: all([1]).each(() => parts.pick("script"), { label: () => "../../up" }),
    texts: all(["a"]).each((text) => giving(text, formats.text)),
    clash: all({ a: giving(1), "a.json": parts.pick("script") }),
    stream: step("stream", {
      async *run() {
        yield 1;
      },
    }),
  });
  expect(project.list("results")).toEqual([
    "clash/a.json",
    "clash/a.json#1/run.sh",
    "copies/in/a/out.txt",
    "escaping/_../_../up/run.sh",
    "mixed/log/run.sh",
    "mixed/n.json",
    "parts/folder/d/x",
    "parts/script/run.sh",
    "plain.json",
    "rich.json",
    "stream.jsonl",
    "table.csv",
    "table.json",
    "texts.json",
    "texts/0.txt",
  ]);
  expect([project.readJson("results/plain.json"), project.readJson("results/rich.json")]).toEqual([
    { $ref: 1, list: [null] },
    { big: { $bigint: "1" } },
  ]);
  expect([
    project.has("results/parts/folder/d/none"),
    statSync(project.path("results/parts/script/run.sh")).mode & 0o700,
  ]).toEqual([true, 0o700]);
});

test("what is no longer a result goes, and what has not changed is not touched", async () => {
  const project = new Project({ "in/a": "a", "in/b": "b" });
  await layOut(project, { copies, other: giving(1) });
  const { ino } = statSync(project.path("results/copies/in/a/out.txt"));
  project.remove("in/b");
  await layOut(project, { copies });
  expect([project.list("results"), project.has("results/copies/in/b")]).toEqual([
    ["copies/in/a/out.txt", "other.json"],
    false,
  ]);
  expect([statSync(project.path("results/copies/in/a/out.txt")).ino, project.warnings]).toEqual([ino, []]);
});

test("an edited or foreign file never harms the store, and is never deleted", async () => {
  const project = new Project({ "in/a": "a", "in/b": "b", "results/n.json": "mine" });
  await layOut(project, { copies, n: giving(1) });
  project.write({
    "results/copies/in/a/out.txt": "edited a",
    "results/copies/in/b/out.txt": "edited b",
    "results/copies/notes": "mine",
  });
  project.remove("in/b");
  expect(ran(await layOut(project, { copies }))).toEqual([]);
  expect(Object.fromEntries(project.list("results").map((name) => [name, project.read(`results/${name}`)]))).toEqual({
    "copies/in/a/out.txt": "a",
    "copies/in/a/out.txt.edited": "edited a",
    "copies/in/b/out.txt": "edited b",
    "copies/notes": "mine",
    "n.json": "1\n",
    "n.json.edited": "mine",
  });
  expect(project.warnings).toHaveLength(3);
});

test("a result that a failed run could not bring up to date is called old", async () => {
  const project = new Project();
  await layOut(project, { it: giving(1) });
  await project.fail({ it: command("it", { run: ["false"] }) }, { out: project.path("results") });
  expect(project.warnings).toEqual([expect.stringMatching(/"it" in .*results is from an earlier run/)]);
});

test("a target that map has filled with steps fails, and points to each", async () => {
  const it = glob("in/*").map((files) => files.map((input) => command("c", { run: sh`cat ${input}` })));
  await expect(layOut(new Project({ "in/a": "" }), { it })).rejects.toThrow(/holds a step.*use each\(\)/s);
});
