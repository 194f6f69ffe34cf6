import { renameSync } from "node:fs";
import { expect, test } from "vitest";
import { applyEdit, CASES, expectedValues, install, startingEnv } from "../support/code-edits.ts";
import { fieldOf, Project, ran } from "../support/project.ts";

const NAMES = Object.keys(CASES);

// Each run undoes the last edit and makes the next, so it also shows that a revert runs nothing.
test("through the CLI, each edit reruns the one step that it reaches, and a harmless one none", async () => {
  const project = new Project();
  const env = startingEnv();
  install(project, NAMES, "pipeline.ts");
  const values = () => Object.fromEntries(NAMES.map((name) => [name, project.readJson(`results/${name}.json`)]));
  const first = await project.json([], { env });
  expect([ran(first), first.warnings, values()]).toEqual([NAMES.toSorted(), [], expectedValues(NAMES, [])]);

  for (const name of NAMES) {
    const undo = applyEdit(project, name, env);
    const summary = await project.json([], { env });
    expect.soft(ran(summary), name).toEqual(CASES[name].after === undefined ? [] : [name]);
    expect.soft(values(), name).toEqual(expectedValues(NAMES, [name]));
    if (CASES[name].after)
      expect
        .soft(fieldOf("reason", summary)[name], name)
        .toMatch(CASES[name].reason ?? /^(code changed: \S|env \w+ changed)/);
    undo();
  }

  const moved = new Project();
  renameSync(project.root, moved.path("elsewhere"));
  expect(ran(await moved.json(["elsewhere/pipeline.ts"], { env }))).toEqual([]);
}, 170_000);
