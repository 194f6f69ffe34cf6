import { expect, test } from "vitest";
import { IMPORTS, isAlive, Project, ran, until } from "./support/project.ts";

const PIPELINE = `${IMPORTS}
  import { spawn } from "node:child_process";
  import { existsSync, writeFileSync } from "node:fs";
  const at = (name) => import.meta.dirname + "/" + name;
  const first = command("first", { run: ["echo"] });
  export const stuck = command("stuck", {
    run: sh\`
      cat \${first} > partial
      test -e \${at("go")} && exit
      set -m; sleep 600 & echo $! $$ > pids
      \${process.execPath} -e 'const c = child_process.spawn("sleep", ["600"], { detached: true, stdio: "ignore" }); c.unref(); console.log(c.pid)' >> pids
      mv pids \${at("command.pids")}; wait\`,
    output: "partial",
  });
  export const spawner = step("spawner", {
    inputs: { first },
    run: () => existsSync(at("go")) || new Promise(() => writeFileSync(at("function.pids"), \`\${spawn("sleep", ["600"]).pid}\`)),
  });`;

test.each([
  ["SIGINT", 130],
  ["SIGTERM", 130],
  ["SIGKILL", null],
])("%s ends every descendant, and the next run does only what was unfinished", async (signal, status) => {
  const project = new Project({ "pipeline.ts": PIPELINE });
  const { child, done } = project.start(["run", "--jobs", "2"]);
  await until(
    () => project.has("command.pids") && project.has("function.pids") && project.read("function.pids") !== "",
  );
  const pids = `${project.read("command.pids")} ${project.read("function.pids")}`.split(/\s+/).map(Number);
  expect(pids.filter(isAlive)).toHaveLength(4);

  child.kill(signal);
  expect((await done).status).toBe(status);
  if (signal === "SIGKILL") await until(() => !pids.some(isAlive));
  expect([pids.filter(isAlive), project.records.length]).toEqual([[], 1]);

  project.write({ go: "" });
  expect(ran(await project.json())).toEqual(["spawner", "stuck"]);
  expect(project.list(".headrace/tmp")).toEqual([]);
});

test.each([
  ["new Promise(() => {})", "it failed: it waits for a promise that nothing will ever settle"],
  [
    "new Promise(() => setTimeout(() => { throw new Error('stray'); }))",
    "pipeline.ts:2:[0-9]+: the pipeline failed: stray",
  ],
  ["process.exit(0)", "process.exit was called while it was running"],
])("a function that does %s fails the run", async (body, message) => {
  const project = new Project({ "pipeline.ts": `${IMPORTS}export const it = step("it", { run: () => ${body} });` });
  const { status, stdout, stderr } = await project.cli(["run", "--json"]);
  expect([status, stderr, JSON.parse(stdout).ok]).toEqual([1, expect.stringMatching(message), false]);
});
