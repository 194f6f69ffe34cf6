import { join } from "node:path";
import { expect, test } from "vitest";
import { applyEdit, CASES, expectedValues, install, startingEnv } from "../support/code-edits.ts";
import { CHECKOUT, launch, Project, ran } from "../support/project.ts";

const DRIVER = `
  import { writeFileSync } from "node:fs";
  import { run } from "headrace";
  import * as targets from "./pipeline.js";
  const main = async () => writeFileSync("outcome.json", JSON.stringify(await run({ ...targets })));`;
const bin = (path) => [process.execPath, join(CHECKOUT, "node_modules", path)];
const ALL = Object.keys(CASES);

const LOADERS = {
  node: { argv: [process.execPath, "main.js"], names: ALL.filter((name) => !CASES[name].typescript) },
  tsx: { argv: [...bin("tsx/dist/cli.mjs"), "main.js"], names: ALL },
  "tsx as CommonJS": { argv: [...bin("tsx/dist/cli.mjs"), "main.js"], names: ALL, type: "commonjs" },
  vitest: { argv: [...bin("vitest/vitest.mjs"), "run", "--globals"], names: ALL },
};

test.each(Object.keys(LOADERS))("under %s, run() is never stale, and harmless edits rerun nothing", async (loader) => {
  const { argv, names, type = "module" } = LOADERS[loader];
  const project = new Project({
    "main.js": `${DRIVER}\nmain();`,
    "main.test.js": `${DRIVER}\ntest("run", main, 60_000);`,
  });
  install(project, names, "pipeline.js");
  project.write({ "package.json": JSON.stringify({ type }) });
  project.link("node_modules/headrace", CHECKOUT);
  const env = { ...startingEnv(), TSX_DISABLE_CACHE: "1" };
  const go = async () => {
    const { status, stdout, stderr } = await launch(argv, { cwd: project.root, env }).done;
    expect(status, stdout + stderr).toBe(0);
    return project.readJson("outcome.json");
  };

  expect(await go()).toMatchObject({ values: expectedValues(names, []), warnings: [] });
  // Half of the edits at a time, so that each step is also seen not to rerun for those of the others.
  for (const parity of [0, 1]) {
    const edited = names.filter((_, i) => i % 2 === parity);
    const undos = edited.map((name) => applyEdit(project, name, env));
    const outcome = await go();
    expect(outcome.values).toEqual(expectedValues(names, edited));
    expect(ran(outcome)).toEqual(edited.filter((name) => CASES[name].after !== undefined).sort());
    for (const undo of undos) undo();
  }
});

test("a test runner that gives each file a context of its own gets Headrace in that context", async () => {
  const project = new Project({
    "package.json": '{ "type": "module" }',
    "a.test.js": `import { step } from "headrace";
      import { evaluate } from "headrace/testing";
      const a = step("a", { run: () => ({ n: 1 }) });
      test("b", async () => expect(await evaluate(step("b", { inputs: { a }, run: ({ a }) => a.n }))).toBe(1));`,
    "vitest.config.js": "export default { test: { server: { deps: { external: [/dist/] } } } };",
  });
  project.link("node_modules/headrace", CHECKOUT);
  const argv = [...LOADERS.vitest.argv, "--pool", "vmForks"];
  const { status, stdout, stderr } = await launch(argv, { cwd: project.root }).done;
  expect(status, stdout + stderr).toBe(0);
});
