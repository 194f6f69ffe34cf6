import { chmodSync, readdirSync, utimesSync } from "node:fs";
import { expect, test } from "vitest";
import { IMPORTS, Project, ran, until } from "./support/project.ts";

const PIPELINE = `${IMPORTS}
  const list = step("list", { run: () => [1, 2] });
  const items = list.each((n) => command("item", { run: sh\`echo \${n} \${param("v", 1)}\` }));
  export const last = command("last", { run: sh\`cat \${items} \${param("also", [])}\` });`;
const STORE = ".headrace/store";

async function gc(project, ...args) {
  const { status, stdout, stderr } = await project.cli(["gc", "--json", ...args]);
  expect(status, stderr).toBe(0);
  return JSON.parse(stdout);
}

const counts = ({ runs, records, objects }) => [
  runs.filter((path) => path.endsWith(".json")).length,
  records.length,
  objects.length,
];
const version = (project, v, ...args) => project.json(["--param", `v=${v}`, ...args]);

function age(project, days) {
  const then = new Date(Date.now() - days * 86_400_000);
  for (const name of project.list(STORE)) utimesSync(project.path(STORE, name), then, then);
}

test("gc shows what it would free, deletes only with --delete, and keeps the last runs of each pipeline", async () => {
  const [project, other] = [new Project({ "pipeline.ts": PIPELINE }), new Project({ "pipeline.ts": PIPELINE })];
  await version(project, 1);
  await version(other, 1, "--store", project.path(STORE));
  for (const v of [2, 3]) await version(project, v);
  await version(project, 4, "--dry-run");

  const before = project.list(STORE);
  expect(counts(await gc(project, "--delete")), "with no rule").toEqual([0, 0, 0]);
  const { stdout } = await project.cli(["gc", "--keep-runs", "1"]);
  expect(stdout).toMatch(
    /8 B {2}data\/last\..*would free .*: 2 runs, 3 records, 3 objects, 0 leftovers\nNothing was deleted/s,
  );
  expect(project.list(STORE)).toEqual(before);

  await gc(project, "--keep-runs", "1", "--delete");
  expect([project.list(STORE).length, (await project.cli(["verify"])).status]).toEqual([before.length - 10, 0]);
  expect(ran(await version(project, 1)), "the other project's run still uses these").toEqual([]);
  expect(ran(await version(project, 2))).toEqual(["item[0]", "item[1]", "last"]);
});

test("by age, it keeps what a recent run used, and takes what nothing accounts for after the grace period", async () => {
  const project = new Project({ "pipeline.ts": PIPELINE });
  for (const v of [1, 2]) await version(project, v);
  const leftovers = [`tmp/${crypto.randomUUID()}`, "running/dead-20200101T000000000-dead.1"];
  project.write({
    [`${STORE}/data/orphan.${"0".repeat(64)}`]: "",
    [`${STORE}/${leftovers[0]}`]: "",
    [`${STORE}/${leftovers[1]}`]: "[]",
    [`${STORE}/data/README`]: "",
  });
  age(project, 40);
  project.write({ [`${STORE}/data/young.${"0".repeat(64)}`]: "" });
  await version(project, 1);
  expect(counts(await gc(project, "--older-than", "30d", "--keep-runs", "2"))).toEqual([1, 0, 1]);
  const swept = await gc(project, "--older-than", "30d", "--delete");
  expect([counts(swept), swept.leftovers]).toEqual([[2, 3, 4], leftovers]);
  expect([
    project.objects("young").length,
    project.has(`${STORE}/data/README`),
    ran(await version(project, 1)),
  ]).toEqual([1, true, []]);
});

test("a step's other versions go, unless another project uses them", async () => {
  const [project, other] = [new Project({ "pipeline.ts": PIPELINE }), new Project({ "pipeline.ts": PIPELINE })];
  await version(other, 1, "--store", project.path(STORE));
  for (const v of [1, 2, 3]) await version(project, v);
  expect(counts(await gc(project, "--other-versions", "item", "--delete"))).toEqual([0, 2, 2]);
  expect(
    project
      .objects("item")
      .map((path) => project.read(path))
      .sort(),
  ).toEqual(["1 1\n", "1 3\n", "2 1\n", "2 3\n"]);
  expect(await project.cli(["gc", "--other-versions", "itme"])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('Did you mean "item"?'),
  });
});

test("dropping intermediates keeps the values that build the graph, and leaves the pipeline finished", async () => {
  const project = new Project({ "pipeline.ts": PIPELINE });
  await project.json();
  await gc(project, "--intermediates", "--delete");
  await gc(project, "--delete");
  expect(project.list(`${STORE}/data`).map((name) => name.split(".")[0])).toEqual(["last", "list"]);
  project.remove("results");
  expect([ran(await project.json()), project.read("results/last/stdout")]).toEqual([[], "1 1\n2 1\n"]);
  expect((await project.cli(["verify"])).status).toBe(0);
  expect(ran(await project.json(["--param", 'also=["/dev/null"]']))).toEqual(["item[0]", "item[1]", "last"]);
});

test.each([
  ["is spared", false, ["after", "wait"]],
  ["has lost its marker, and computes again what gc took", true, ["after", "old", "wait"]],
])("a run in progress during a gc %s", async (_, isUnmarked, expected) => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}
      export const old = command("old", { run: ["echo", "old"] });
      const wait = command("wait", { run: sh\`: \${old}; cd \${import.meta.dirname}; touch began; until test -e go; do sleep 0.01; done\` });
      export const after = command("after", { run: ["cat", old, wait] });`,
  });
  await project.json(["old"]);
  age(project, 40);
  const running = project.json(["after"]);
  await until(() => project.has("began"));
  if (isUnmarked) project.remove(`${STORE}/running`);
  const swept = await gc(project, "--older-than", "1d", "--grace", "0", "--delete");
  project.write({ go: "" });
  expect([swept.activeRuns, ran(await running), project.read("results/after/stdout")]).toEqual([
    isUnmarked ? 0 : 1,
    expected,
    "old\n",
  ]);
  expect([project.list(`${STORE}/running`), ran(await project.json())]).toEqual([[], []]);
});

test("verify names each kind of damage, and a run mends it", async () => {
  const project = new Project({ "pipeline.ts": PIPELINE });
  await project.json();
  expect((await project.cli(["verify"])).stdout).toBe("ok: checked 4 objects (21 B), 4 records and 1 run\n");

  const [[altered], [deleted]] = [project.objects("last"), project.objects("list")];
  const record = project.records
    .map((name) => `${STORE}/steps/${name}`)
    .find((path) => project.readJson(path).name === "item");
  for (const path of [altered, record]) chmodSync(project.path(path), 0o644);
  project.write({ [altered]: "1 1\n2 2\n", [record]: "{}" });
  project.remove(deleted);
  const { status, stdout } = await project.cli(["verify", "--json"]);
  expect([status, JSON.parse(stdout).problems.map(({ problem, path }) => [problem, `${STORE}/${path}`])]).toEqual([
    1,
    [
      ["damaged object", altered],
      ["missing object", deleted],
      ["damaged record", record],
    ],
  ]);
  expect(readdirSync(project.path(STORE, "damaged"))).toHaveLength(1);
  expect((await project.json()).counts.ran).toBe(3);
  expect((await project.cli(["verify"])).status).toBe(0);
  expect(await project.cli(["verify", "--store", "nowhere"])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("there is no store at"),
  });
});

test("gc leaves foreign files alone, and a run of one target does not push out another's results", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}
      const namesIn = (list) => list.text().then((text) => text.split(" "));
      export const echoes = command("list", { run: sh\`printf 'a b'\` }).map((list) => namesIn(list)).each((name) => command("echo", { run: ["echo", name] }));
      export const small = command("small", { run: ["echo"] });`,
    ...Object.fromEntries(
      ["tmp", "running", "dropped", "damaged"].map((folder) => [`.headrace/store/${folder}/thesis.txt`, ""]),
    ),
  });
  await project.json();
  await project.json(["small"]);
  await gc(project, "--keep-runs", "1", "--intermediates", "--grace", "0", "--delete");
  expect([
    ran(await project.json()),
    project.list(".headrace/store").filter((name) => name.endsWith("thesis.txt")).length,
  ]).toEqual([[], 4]);
});
