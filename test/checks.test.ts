import { expect, test } from "vitest";
import { CHECKOUT, launch, Project } from "./support/project.ts";

test("a wrong connection does not compile, and the examples do", async () => {
  const result = await launch(["node_modules/.bin/tsc", "-p", "test/types"], { cwd: CHECKOUT }).done;
  expect(result).toMatchObject({ stdout: "", status: 0 });
});

test("the import check refuses an import that points up", async () => {
  const project = new Project({ "store/a.ts": 'import "../keys/b.ts";\nawait import("../engine/c.ts");' });
  const result = await launch([process.execPath, "scripts/check-imports.js", project.root], { cwd: CHECKOUT }).done;
  expect([result.status, result.stderr]).toEqual([
    1,
    `${project.path("store/a.ts")}: store must not import ../engine/c.ts\n`,
  ]);
});
