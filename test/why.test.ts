import { expect, test } from "vitest";
import { fieldOf, IMPORTS, Project } from "./support/project.ts";

test("why names the cause, follows it upstream, and tells who computed what is up to date", async () => {
  const project = Project.example("words");
  const why = async (...args) => (await project.cli(["why", ...args])).stdout;
  await project.json();
  expect(await why("top")).toMatch(
    /^top is up to date\n {2}computed by \S+ on \S+ at .* UTC, in \S+\n {2}it ran then because: first run\n$/,
  );
  expect(await why("pipeline.ts", "top", "--param", "limit=5")).toBe("top will run: param limit: 10 -> 5\n");

  project.write({ "books/mill.txt": "new" });
  project.edit("pipeline.ts", "n - m", "m - n");
  expect(await why("top")).toBe(
    "top may run: code changed: mostCommon in pipeline.ts; waits for words[books/mill.txt]\n" +
      "  words[books/mill.txt] will run: input books/mill.txt changed\n",
  );
  expect(JSON.parse(await why("words[books/mill.txt]", "--json")).steps).toMatchObject([
    { status: "will-run", label: "books/mill.txt" },
  ]);
  expect(await project.cli(["why", "tpo"])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('Did you mean "top"?'),
  });
  expect(project.list(".headrace/store/runs"), "asking leaves no run").toHaveLength(2);
});

test("a reason reaches through plumbing and callbacks to what the user changed, in a fresh clone too", async () => {
  const files = {
    "pipeline.ts": `${IMPORTS}
      const parsed = step("parse", { cache: "ephemeral", inputs: { a: file("a.txt") }, run: ({ a }) => a.text() });
      export const viaEphemeral = step("viaEphemeral", { inputs: { parsed }, run: () => 0 });
      export const viaMap = step("viaMap", { inputs: { n: param("n", 1).map((n) => n + 1) }, run: () => 0 });
      export const viaCallback = param("n", 1).flatMap((n) => command("viaCallback", { run: ["echo", n] }));
      export const viaSheet = sheet("s.csv").each((row) => command("viaSheet", { run: ["echo", row.x] }));
      export const viaGlob = step("viaGlob", { inputs: { all: glob("*.txt") }, run: () => 0 });
      export const text = command("text", { run: sh\`echo one\` });
      export const plain = step("plain", { inputs: { size: 1 }, run: () => 0 });
      export const stored = step("stored", { format: formats.json, run: () => [] });`,
    "a.txt": "1",
    "s.csv": "x\n1",
  };
  const project = new Project(files);
  await project.json();
  const clone = new Project({ ...files, "a.txt": "2", "b.txt": "", "s.csv": "x\n2" });
  for (const edit of [
    ["one", "two"],
    ["size: 1", "size: 2"],
    ["formats.json", "formats.jsonLines"],
  ])
    clone.edit("pipeline.ts", ...edit);
  expect(
    fieldOf("reason", await clone.json(["--param", "n=2", "--store", project.path(".headrace/store")])),
  ).toMatchObject({
    viaEphemeral: "input a.txt changed",
    viaMap: "param n: 1 -> 2",
    viaCallback: "param n: 1 -> 2; command changed",
    "viaSheet[0]": "command changed; input s.csv changed",
    viaGlob: "input a.txt changed; input b.txt added",
    text: "command changed",
    plain: "input size changed",
    stored: "format changed",
  });
});

test("a reason blames no list that changed in other items alone, and names an ephemeral step that was edited", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}
      export const rows = sheet("s.csv").each((row) => command("c", { run: ["echo", row.id, "one"] }));
      const a = step("a", { cache: "ephemeral", run: () => "one" });
      export const b = step("b", { inputs: { a }, run: ({ a }) => a });
      export const twice = param("n", 1).map((n) => 2 * n);`,
    "s.csv": "id\na\n",
  });
  await project.json();
  project.write({ "s.csv": "id\na\nb\n" });
  await project.json();
  project.edit("pipeline.ts", '"one"]', '"two"]');
  project.edit("pipeline.ts", '=> "one"', '=> "two"');
  expect(fieldOf("reason", await project.json())).toMatchObject({
    "c[0]": "command changed",
    b: "code changed: run of a in pipeline.ts",
  });
  expect((await project.cli(["diff"])).stdout).not.toContain("s.csv");
  expect((await project.cli(["why", "twice"])).stdout).toContain("no step runs for it");
});

test("a reason names the sample that changed, though another gives the same bytes", async () => {
  const project = new Project({
    "pipeline.ts": `${IMPORTS}export const sums = glob("in/*")
      .each((text) => command("count", { run: sh\`wc -w < \${text}\` }))
      .each((count, i) => command("tag", { run: sh\`echo \${i}; cat \${count}\` }));`,
    "in/a": "one two",
    "in/b": "one",
  });
  await project.json();
  project.write({ "in/b": "two words" });
  expect(fieldOf("reason", await project.json())["tag[in/b]"]).toBe("input count[in/b] changed");
});
