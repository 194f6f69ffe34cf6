import { expect, test } from "vitest";
import { IMPORTS, isAlive, Project, ran, until } from "./support/project.ts";

function watching(project) {
  const { child, output, done } = project.start(["run", "--watch", "--json", "--jobs", "2"]);
  let seen = 0;
  const next = async () => {
    await until(() => output.stdout.split("\n").length > seen + 1, `run ${seen + 1}\n${output.stderr}`);
    return JSON.parse(output.stdout.split("\n")[seen++]);
  };
  return { child, output, done, next };
}

test("--watch reruns on a change of code or data, and outlives a broken file", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}
      import { readFileSync } from "node:fs";
      import { times } from "./lib.ts";
      const offset = Number(readFileSync(import.meta.dirname + "/offset"));
      export const n = step("n", { inputs: { files: glob("in/*") }, run: ({ files }) => times(files.length) + offset + 0 * [readFileSync].length });`,
    "lib.ts": "export const times = (n) => n * 10;",
    "in/a": "",
    offset: "0",
  });
  const { child, done, next } = watching(project);
  const value = async (change) => {
    project.write(change);
    const summary = await next();
    return summary.ok ? project.readJson("results/n.json") : summary.error;
  };
  expect(await value({})).toBe(10);
  expect(await value({ "in/b": "" })).toBe(20);
  expect(await value({ "lib.ts": "export const times = (" })).toContain("lib.ts:1:");
  expect(await value({ "lib.ts": "export const times = (n) => n * 100;" })).toBe(200);
  expect(await value({ offset: "1" })).toBe(201);
  child.kill("SIGINT");
  expect((await done).status).toBe(130);
  expect(ran(await project.json()), "keys are those of a plain run").toEqual([]);
});

test("--watch cancels the work that is out of date, and lets the rest finish", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}
      const at = (name) => import.meta.dirname + "/" + name;
      export const copies = glob("in/*").each((input) =>
        command("copy", { run: sh\`echo $$ >> \${at(input.name)}; until test -e \${at("go")}; do sleep 0.02; done; cat \${input}\` }));`,
    "in/a": "old",
    "in/b": "same",
  });
  const { next } = watching(project);
  await until(() => ["a", "b"].every((name) => project.has(name) && project.read(name) !== ""));
  const [a, b] = ["a", "b"].map((name) => Number(project.read(name)));
  project.write({ "in/a": "new" });
  await until(() => !isAlive(a));
  expect(isAlive(b)).toBe(true);
  project.write({ go: "" });
  expect([ran(await next()), ran(await next())]).toEqual([["copy[in/b]"], ["copy[in/a]"]]);
  expect([project.read("results/copies/in/a/stdout"), project.read("b")]).toEqual(["new", `${b}\n`]);
});

test("--watch cancels a function that never yields", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}export const it = step("it", { run() { console.log("began"); for (;;); } });`,
  });
  const { output, next } = watching(project);
  await until(() => output.stderr.includes("began"));
  project.edit("pipeline.ts", "for (;;);", "return 1;");
  expect(ran(await next())).toEqual(["it"]);
});
