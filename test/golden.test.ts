import { cpSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { fieldOf, Project } from "./support/project.ts";

// CI runs the suite on Node 20 and on Node 24, against the same pinned keys.
test("the keys of a sample pipeline are pinned", async () => {
  const project = new Project();
  cpSync(new URL("golden", import.meta.url), project.root, { recursive: true });
  const summary = await project.json();
  expect([fieldOf("key", summary), summary.warnings]).toEqual([project.readJson("keys.json"), []]);
});

test("the keys of the two small languages are pinned", async () => {
  const project = new Project({
    "a.pipe":
      'package {id: p, source: p} run cp {file: f, package: p} {output: o, suffix: .txt} run echo {ref: o} {input: l} "a b"',
    "a.yml": "1-1: { name: copy, in: l, run: cp ~I ~I.o, ~I: {}, out: ~I.o }\n2-1: { name: list, run: ls }",
    "p/f": "content\n",
    l: "p/f\n",
  });
  const keys = [await project.json(["a.pipe"]), await project.json(["a.yml"])].map((run) => fieldOf("key", run));
  expect(keys).toEqual(JSON.parse(readFileSync(new URL("golden/language-keys.json", import.meta.url), "utf8")));
});

test("the keys of tables are pinned", async () => {
  const project = new Project();
  cpSync(new URL("golden", import.meta.url), project.root, { recursive: true });
  expect(fieldOf("key", await project.json(["tables.ts"]))).toEqual(project.readJson("table-keys.json"));
});
