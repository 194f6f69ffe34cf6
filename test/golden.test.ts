import { cpSync } from "node:fs";
import { expect, test } from "vitest";
import { fieldOf, Project } from "./support/project.ts";

// CI runs the suite on Node 20 and on Node 24, against the same pinned keys.
test("the keys of a sample pipeline are pinned", async () => {
  const project = new Project();
  cpSync(new URL("golden", import.meta.url), project.root, { recursive: true });
  const summary = await project.json();
  expect([fieldOf("key", summary), summary.warnings]).toEqual([project.readJson("keys.json"), []]);
});
