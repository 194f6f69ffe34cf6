import { cpSync, readdirSync, statSync, utimesSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { IMPORTS, Project, ran } from "./support/project.ts";

const PIPELINE = `${IMPORTS}
const limit = param("limit", 2);
export const numbers = step("numbers", { inputs: { limit }, run: ({ limit }) => (console.log("noise"), [limit]) });
export const greeting = command("greet", { run: sh\`echo hello\` });
`;

test("init writes a pipeline that runs at once, and overwrites nothing", async () => {
  const project = new Project();
  expect((await project.cli(["init"])).status).toBe(0);
  const { status, stderr } = await project.cli(["run"]);
  expect([status, project.readJson("results/summary.json").words]).toEqual([0, 21]);
  expect(stderr).toMatch(
    /^run {2}summary \(first run\)\ndone summary \(\d+ms\)\nresults: results\/summary.json\nreport: .*\nok: 3 ran, 0 cached/m,
  );
  project.write({ "pipeline.ts": "mine" });
  expect([(await project.cli(["init"])).status, project.read("pipeline.ts")]).toEqual([2, "mine"]);
});

test("--json prints one object on stdout, and the run leaves its record", async () => {
  const project = new Project({ "pipeline.ts": PIPELINE });
  const summary = await project.json(["numbers", "--param", "limit=5"]);
  expect(summary).toMatchObject({
    ok: true,
    counts: { ran: 1, cached: 0, failed: 0, skipped: 0 },
    steps: [
      {
        name: "numbers",
        label: null,
        status: "ran",
        key: expect.stringMatching(/^[0-9a-f]{64}$/),
        reason: "first run",
      },
    ],
  });
  expect(statSync(new URL(summary.steps[0].outputs[0])).size).toBe(3);
  expect(project.list("results")).toEqual(["numbers.json"]);

  const record = project.readJson(`.headrace/store/runs/${summary.run}.json`);
  expect(record).toMatchObject({ ok: true, params: { limit: "5" }, pipeline: { id: summary.run.slice(0, 10) } });
  expect(record.nodes[record.targets.numbers]).toMatchObject({
    key: summary.steps[0].key,
    reason: "first run",
    started: expect.any(Number),
    duration: expect.any(Number),
  });
});

test("paths start from the pipeline's folder, and flags and HEADRACE_STORE move the store and the results", async () => {
  const project = new Project({
    "sub/p.ts": `${IMPORTS}export const a = command("a", { run: ["cat", file("a.txt")] });`,
    "sub/a.txt": "1",
  });
  await project.json(["sub/p.ts"]);
  expect([project.read("sub/results/a/stdout"), project.has("sub/.headrace/store/format")]).toEqual(["1", true]);
  const env = { HEADRACE_STORE: project.path("one") };
  expect(ran(await project.json(["sub/p.ts", "--out", "elsewhere"], { env }))).toEqual(["a"]);
  expect(ran(await project.json(["sub/p.ts", "--store", `file://${project.path("two")}`], { env }))).toEqual(["a"]);
  expect(readdirSync(project.root).sort()).toEqual(["elsewhere", "one", "sub", "two"]);
});

test("the results of an export that was renamed go", async () => {
  const project = new Project({ "pipeline.ts": PIPELINE, "other.ts": `${IMPORTS}export const other = param("n", 1);` });
  for (const file of ["pipeline.ts", "other.ts"]) await project.json([file]);
  project.edit("pipeline.ts", "const greeting", "const hello");
  await project.json(["hello"]);
  expect(project.list("results")).toEqual(["hello/stdout", "numbers.json", "other.json"]);
});

test("a dry run lists what would run, and writes no result", async () => {
  const project = new Project({ "pipeline.ts": PIPELINE });
  const { stdout } = await project.cli(["run", "--dry-run"]);
  expect(stdout).toBe("will run  greet (first run)\nwill run  numbers (first run)\n2 will run, 0 may run, 0 cached\n");
  expect([project.has("results"), project.records]).toEqual([false, []]);
});

test("a failure shows the step, its command, the end of its stderr and its scratch folder", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}export const it = command("sort", { run: sh\`echo \${"a b"} > half; seq 100 >&2; printf '\\033[2Jlast' >&2; exit 3\` });`,
  });
  const { status, stderr } = await project.cli(["run"]);
  expect(status).toBe(1);
  expect(stderr).toContain(
    "error: pipeline.ts:2:19: sort failed: it exited with status 3\n  command:\n    echo 'a b' > half;",
  );
  expect(stderr).toMatch(/end of its output:\n {4}82\n[\s\d]*100\n {4}last\n/);
  const [, kept] = /scratch folder kept at (.*)/.exec(stderr);
  expect(readdirSync(kept).sort()).toEqual([".command.sh", ".stderr", ".stdout", "half"]);
});

test.each([
  [["run", "pipline.ts"], 2, 'error: there is no file pipline.ts\n  Did you mean "pipeline.ts"?\n'],
  [["run", "nubmers"], 2, 'error: there is no target "nubmers" in pipeline.ts\n  Did you mean "numbers"?\n'],
  [["run", "--param", "limt=3"], 2, 'error: there is no param "limt"\n  Did you mean "limit"?\n'],
  [
    ["run", "--param", "limit=many"],
    2,
    'error: pipeline.ts:3:15: param limit must be a number, but was set to "many"\n  Its default is 2.\n',
  ],
  [["run", "--only", "gret"], 2, 'error: there is no step "gret"\n  Did you mean "greet"?\n'],
  [["run", "--jobs", "0"], 2, "It must be a whole number, 1 or more."],
  [["run", "--dryrun"], 2, "Did you mean --dry-run?"],
  [["run", "--store", "pipeline.ts/store"], 2, "a part of the path is a file"],
  [["run", "empty.ts"], 2, "error: empty.ts: it exports no step\n"],
  [["run", "missing.ts"], 1, 'error: missing.ts:2:45: file("gone.txt") failed: there is no file gone.txt\n'],
])("%j gets one message and the right status", async (args, status, message) => {
  const project = new Project({
    "pipeline.ts": PIPELINE,
    "empty.ts": "export const a = 1;",
    "missing.ts": `${IMPORTS}export const it = file("gone.txt"), again = file("gone.txt");`,
  });
  const result = await project.cli(args);
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(message) });
  expect(result.stderr.match(/error:|^\s+at /gm)).toHaveLength(1);
  expect(project.records).toEqual([]);
});

describe("the examples", () => {
  test("words: a touch or a copy reruns nothing, and a new book runs its step and the gather", async () => {
    const project = Project.example("words");
    expect((await project.json()).counts.ran).toBe(4);
    expect(project.readJson("results/top.json")[0]).toEqual(["water", 7]);

    for (const name of project.list(".")) utimesSync(project.path(name), new Date(), new Date());
    expect(ran(await project.json())).toEqual([]);

    const copy = new Project();
    cpSync(project.root, copy.path("é [moved]"), { recursive: true, filter: (path) => !path.endsWith(".headrace") });
    const env = { LC_ALL: "tr_TR.UTF-8", LANG: "tr_TR.UTF-8", TZ: "Asia/Tokyo" };
    expect(
      ran(await copy.json(["é [moved]/pipeline.ts", "--store", project.path(".headrace/store")], { env })),
    ).toEqual([]);

    project.write({ "books/new.txt": "wheel wheel wheel wheel" });
    expect(ran(await project.json())).toEqual(["top", "words[books/new.txt]"]);
    project.write({ "books/new.txt": "The wheel, the wheel, the wheel, the wheel!" });
    expect(ran(await project.json())).toEqual(["words[books/new.txt]"]);
  });

  test("train-model: learns, and reruns from what was changed", async () => {
    const project = Project.example("train-model");
    expect(ran(await project.json())).toEqual(["evaluate", "fruit", "split", "train"]);
    expect(project.readJson("results/evaluation.json")).toEqual({ rows: 400, accuracy: expect.closeTo(0.9, 1) });
    expect(ran(await project.json())).toEqual([]);
    expect(ran(await project.json(["--param", "epochs=5"]))).toEqual(["evaluate", "train"]);
  });
});
