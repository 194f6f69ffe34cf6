import { expect, test } from "vitest";
import { IMPORTS, Project, ran } from "./support/project.ts";

const PIPELINE = `${IMPORTS}export const given = all([param("id", "x"), param("n", 1), param("deep.list", [0])]);
  export const cpus = command("cpus", { run: sh\`echo $HEADRACE_CPUS\` }).map((out) => out.text());`;

test("headrace.conf sets the store, params and steps, below the environment and the flags", async () => {
  const project = new Project({
    "pipeline.ts": PIPELINE,
    "headrace.conf": `store = kept, out = made, jobs = 4, jobs = \${?JOBS}
      params { id = 007, n = 2, n = \${?N}, deep.list = [1, 2], ofAnother = 1 }
      steps.cpus { cpus = 3, cache = refresh, timeout = 1 minute, memory = 10M }`,
    "over.conf": "params.id = over, dryRun = true",
  });
  expect((await project.json([], { env: { N: "3" } })).warnings).toEqual([]);
  expect([project.readJson("made/given.json"), project.readJson("made/cpus.json")]).toEqual([
    ["007", 3, [1, 2]],
    "3\n",
  ]);
  expect(ran(await project.json(["--param", "n=4"], { env: { N: "3" } }))).toEqual(["cpus"]);
  expect(project.readJson("made/given.json")[1]).toBe(4);
  expect((await project.cli(["log"])).stdout.trim().split("\n")).toHaveLength(2);
  const storeOf = async (args) =>
    (await project.json(args, { env: { HEADRACE_STORE: "from-env" } })).report.split("/").at(-3);
  expect([await storeOf([]), await storeOf(["--store", "from-flag"])]).toEqual(["from-env", "from-flag"]);
  expect(ran(await project.json(["--config", "over.conf"]))).toEqual([]);
  await project.json(["--config", "over.conf", "--no-dry-run"]);
  expect(project.readJson("made/given.json")[0]).toBe("over");
});

test("the config can make a step ephemeral, and run only one", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}const first = step("first", { run: () => 1 });
      export const second = step("second", { inputs: { first, n: param("n", 1) }, run: ({ first, n }) => first + n });
      export const third = step("third", { inputs: { second }, run: ({ second }) => -second });`,
    "headrace.conf": "steps.first.cache = ephemeral",
    "only.conf": "only = third, params.n = 2",
  });
  expect(ran(await project.json())).toEqual(["first", "second", "third"]);
  expect(ran(await project.json(["second", "--param", "n=2"]))).toEqual(["first", "second"]);
  expect(ran(await project.json(["--config", "only.conf"]))).toEqual(["third"]);
  expect(project.readJson("results/third.json")).toBe(-3);
  const { status, stderr } = await project.cli(["run", "--config", "only.conf", "--param", "n=3"]);
  expect([status === 0, stderr]).toEqual([false, expect.stringMatching(/error: .*second/)]);
});

test("a misspelt key is warned of, and a wrong value has its line and a caret", async () => {
  const project = new Project({
    "pipeline.ts": PIPELINE,
    "headrace.conf": "stroe = x\nmine = 1\nsteps.cpu.retrys = 1\nparams.idd = 1",
  });
  expect((await project.json()).warnings).toEqual([
    'headrace.conf:1:9: there is no setting stroe. Did you mean "store"?',
    'headrace.conf:3:20: there is no setting steps.cpu.retrys. Did you mean "retries"?',
    'the config names a param "idd", which there is not. Did you mean "id"?',
    'the config names a step "cpu", which there is not. Did you mean "cpus"?',
  ]);
  project.write({ "headrace.conf": "\njobs = many" });
  expect(await project.cli(["run"])).toMatchObject({
    status: 2,
    stderr: "error: headrace.conf:2:8: jobs must be a whole number, 1 or more\n  2 | jobs = many\n    |        ^\n",
  });
});

test("a backend of the user's own is named in the config, for every verb", async () => {
  const project = new Project({
    "pipeline.ts": PIPELINE,
    "headrace.conf": 'store = "flat://here", backends.flat = ./flat.ts',
    "flat/.keep": "",
    "flat.ts": `import * as fs from "node:fs"; import { buffer } from "node:stream/consumers";
      const fileOf = (path: string) => "flat/" + encodeURIComponent(path);
      export default () => ({
        read: async (path) => (fs.existsSync(fileOf(path)) ? [fs.readFileSync(fileOf(path))] : undefined),
        create: async (path, body) => fs.promises.writeFile(fileOf(path), await buffer(body()), { flag: "wx" }).then(() => true, () => false),
        async *list(prefix) {
          for (const path of fs.readdirSync("flat").map(decodeURIComponent))
            if (path.startsWith(prefix)) yield { path, size: fs.statSync(fileOf(path)).size, modified: new Date() };
        },
        delete: async (path) => fs.rmSync(fileOf(path), { force: true }),
      });`,
  });
  expect([ran(await project.json()), ran(await project.json())]).toEqual([["cpus"], []]);
  expect((await project.cli(["verify"])).stdout).toMatch(/^ok: checked 1 object/);
});

test("a param keeps every digit of a large number, or is refused", async () => {
  const project = new Project({ "pipeline.ts": PIPELINE, "headrace.conf": "params.id = 9007199254740993" });
  await project.json();
  expect(project.readJson("results/given.json")[0]).toBe("9007199254740993");
  project.write({ "headrace.conf": "params.n = 9007199254740993" });
  expect((await project.cli(["run"])).stderr).toContain("9007199254740993, which has more digits than a number holds");
});

test("a verb that only reads the store needs only the store's variables", async () => {
  const project = new Project({
    "pipeline.ts": PIPELINE,
    "headrace.conf": 'store = "st-"${S}, jobs = ${RUN_N}, params.n = ${RUN_N}',
  });
  await project.json([], { env: { S: "a", RUN_N: "2" } });
  expect((await project.cli(["verify"], { env: { S: "a" } })).status).toBe(0);
  expect((await project.cli(["verify", "--store", "st-a"])).status).toBe(0);
  expect((await project.cli(["verify"])).stderr).toContain("${S} is neither in the config nor in the environment");
  expect((await project.cli(["run"], { env: { S: "a" } })).stderr).toContain("${RUN_N} is neither");
});

test("a setting that a flag outranks needs no variable, and a truth value or a list may be spelt HOCON's ways", async () => {
  const project = new Project({
    "headrace.conf":
      "store = ${NOPE}, a.1 = y, a.0 = x, params { n = ${NOPE}, quiet = yes, model { depth = 3 }, list = ${a} [z] }",
    "pipeline.ts": `${IMPORTS}export const it = all([param("n", 1), param("quiet", false), param("list", [""]), param("model", {}), param("model.depth", 1)]);`,
  });
  expect((await project.cli(["run", "--store", "s"])).stderr).toContain("${NOPE} is neither");
  await project.json(["--store", "s", "--param", "n=4", "--param", "model={}"]);
  expect(project.readJson("results/it.json")).toEqual([4, true, ["x", "y", "z"], {}, 3]);
});
