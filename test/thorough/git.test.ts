import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { shop } from "../support/shop.ts";

test("a run's record has the commit, and says whether the tree has changes", async () => {
  const project = shop();
  const git = (...args) =>
    execFileSync("git", ["-c", "user.name=t", "-c", "user.email=t@example.org", ...args], {
      cwd: project.root,
      encoding: "utf8",
    });
  for (const args of [
    ["init", "-q"],
    ["add", "."],
    ["commit", "-qm", "start"],
  ])
    git(...args);
  project.write({ "sales/tue.txt": "6\n" });
  const { run } = await project.json();
  const commit = git("rev-parse", "HEAD").trim();
  expect(project.readJson(`.headrace/store/runs/${run}.json`).git).toEqual({ commit, changes: true });
});
