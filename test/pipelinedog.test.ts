import { readFileSync, statSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { fieldOf, having, launch, Project, ran, until } from "./support/project.ts";

const COUNT = `
1-1:
  name: upper
  in: $files.txt
  run: cat head.txt ~I | tr a-z A-Z > ~O
  ~I: {}
  ~O: { mods: out/$FILENAME.up }
  out: $~O
2-1:
  name: join
  in: $1-1.out
  run: cat ~I > all.txt
  ~I: { line: "-:0" }
  out: all.txt
`;
const projectOf = (yaml, files = {}) =>
  new Project({ "pipeline.yml": yaml, "files.txt": "a\nb\n", a: "a\n", b: "b\n", "head.txt": "h\n", ...files });

test("a command reruns for its entries and for files that its text names, and its outs are restored", async () => {
  const project = projectOf(COUNT);
  expect([ran(await project.json()), project.read("all.txt")]).toEqual([
    ["join", "upper[a]", "upper[b]"],
    "H\nA\nH\nB\n",
  ]);

  project.write({ b: "c\n" });
  project.edit("pipeline.yml", "name: join", "name: gather");
  expect(fieldOf("status", await project.json(["--dry-run"]))).toEqual({
    "upper[a]": "cached",
    "upper[b]": "will-run",
    gather: "may-run",
  });
  expect(fieldOf("reason", await project.json())).toMatchObject({
    "upper[a]": "up to date",
    "upper[b]": "input b changed",
  });
  project.write({ "head.txt": "H\n" });
  expect(ran(await project.json())).toEqual(["upper[a]", "upper[b]"]);

  project.remove("out");
  project.remove("all.txt");
  expect([having("cached", await project.json(["--dry-run"])).length, project.has("out")]).toEqual([3, false]);
  expect([ran(await project.json()), project.read("all.txt")]).toEqual([[], "H\nA\nH\nC\n"]);
  expect(statSync(project.path("all.txt")).mode & 0o200).not.toBe(0);

  project.write({ "out/a.up": "edited" });
  project.remove("out/b.up");
  project.remove(".headrace/store/data");
  const reasons = fieldOf("reason", await project.json());
  expect(reasons).toEqual({
    "upper[a]": "its out out/a.up was changed",
    "upper[b]": "result missing from the store",
    gather: "up to date",
  });
  expect(ran(await project.json(["--force", "2-1"]))).toEqual(["gather"]);
});

test("paths with spaces, quotes and semicolons give the same in script and in run", async () => {
  const names = ["a b", 'it\'s "x"', "c;touch hacked"];
  const files = {
    ...Object.fromEntries(names.map((name, i) => [name, `${i}\n`])),
    "my list": names.join("\n"),
    "out/.keep": "",
  };
  const [scripted, run] = [1, 2].map(() => projectOf(COUNT.replace("files.txt", "my_list"), files));
  await scripted.cli(["script", "-p", "pipeline.yml", "-l", "my list"]);
  expect(scripted.read("pipeline_command.sh")).toMatch(
    /^#!\/bin\/bash\n\n# Step 1-1\n# Name: upper\ncat head.txt 'a b' .*\n.*\n.*\nwait\n\n# Step 2-1\n.*\n.*\nwait\n$/,
  );
  await launch(["./pipeline_command.sh"], { cwd: scripted.root }).done;
  await run.json(["--list", "my list"]);
  for (const project of [scripted, run])
    expect([project.read("all.txt"), project.has("hacked")]).toEqual(["H\n0\nH\n1\nH\n2\n", false]);
  expect(ran(await run.json())).toEqual([]);
  expect((await run.cli(["script", "--project", "pipeline.yml", "--output", "-"])).stdout).toBe(
    scripted.read("pipeline_command.sh"),
  );
  expect(await run.cli(["script", "-p", "pipeline.yml", "-o", "my list"])).toMatchObject({ status: 2 });
});

test("killed half-way, it redoes only what was unfinished, and a partial out is not added to", async () => {
  const project = projectOf(`
1-1: { name: slow, in: files.txt, ~I: {}, ~O: { mod: "S'.o'" }, out: $~O,
  run: 'echo start >> ~O; until test ~I = a -o -d "$GO"; do sleep 0.02; done; cat ~I >> ~O' }`);
  const { child, done } = project.start(["run", "-j", "1"]);
  await until(() => project.has("b.o"));
  child.kill("SIGKILL");
  await done;
  expect([ran(await project.json([], { env: { GO: "/" } })), project.read("b.o")]).toEqual([["slow[b]"], "start\nb\n"]);
});

test("commands with outs of their own, or with &, run side by side, and others in order", async () => {
  const meet = (at) => `mkdir -p ${at}/~I; until test -d ${at}/a -a -d ${at}/b; do sleep 0.02; done`;
  const project = projectOf(`
1-1: { in: files.txt, ~I: {}, run: '${meet("x")}; cp ~I ~I.o', out: ~I.o }
2-1: { in: files.txt, ~I: {}, run: '${meet("y")} &' }
3-1: { in: files.txt, ~I: {}, run: 'test ~I = b || sleep 0.3; echo ~I >> order' }
4-1: { run: 'cat order; exit 3 &' }`);
  const { status, stderr } = await project.cli(["run", "-j", "2"]);
  expect([status, stderr]).toEqual([
    1,
    expect.stringMatching(/pipeline.yml:5:1: 4-1 failed: it exited with status 3[\s\S]*\n +a\n +b\n/),
  ]);
});

test("in place and with no out a command always runs, and a chain on one file ends the same every time", async () => {
  const project = projectOf(`
1-1: { name: gather, in: files.txt, ~I: {}, run: cat ~I >> all, out: all }
2-1: { name: edit, in: 1-1.out, ~I: { line: 1 }, run: echo end >> ~I, out: $~I }
3-1: { name: twice, in: files.txt, ~I: {}, run: echo x >> tally }`);
  expect(ran(await project.json())).toHaveLength(5);
  expect(ran(await project.json())).toEqual(["edit[all]", "twice[a]", "twice[b]"]);
  expect([project.read("all"), project.read("tally")]).toEqual(["a\nb\nend\n", "x\n".repeat(4)]);
});

test("what a command writes or uses up without saying so is no input, but what a pattern or an option names is", async () => {
  const yaml = `
1-1: { name: zip, in: files.txt, ~I: {}, run: 'gzip ~I; date +%N | tee ~I.log 2>> shared.log', out: ~I.gz }
1-2: { name: glob, run: 'cat parts/*.txt > joined', out: joined }
1-3: { name: option, run: 'cd sub && dd if=x of=../copied status=none', out: copied }`;
  const project = projectOf(yaml, { "parts/1.txt": "1", "sub/x": "x" });
  await project.json();
  expect(ran(await project.json())).toEqual([]);
  project.write({ "parts/2.txt": "2", "sub/x": "y", a: "new" });
  expect(ran(await project.json())).toEqual(["glob", "option", "zip[a]"]);
});

test("a file of the user's that an out names is never removed, and a doubtful result is not used again", async () => {
  const project = projectOf(
    "1-1: { name: index, run: wc head.txt, out: head.txt }\n1-2: { name: spoil, run: 'cp a c; echo x | tee -a a', out: c }",
  );
  const { warnings } = await project.json();
  expect(warnings.sort().join("\n")).toMatch(
    /index will run again .* left its out head.txt as it found it\nspoil will run again .* a changed while it ran/,
  );
  project.write({ a: "a\n" });
  expect([ran(await project.json()), project.read("head.txt")]).toEqual([["index", "spoil"], "h\n"]);
});

test("a failure inside a pipe, or a missing out, fails the command and stops the next stage", async () => {
  const project = projectOf(`
1-1: { name: pipe, run: 'false | cat > o1', out: o1 }
1-2: { name: lazy, run: 'true', out: o2 }
1-3: { name: head, run: 'yes | head -1 > o3', out: o3 }
2-1: { name: later, run: touch later }`);
  const { status, stdout } = await project.cli(["run", "--json", "--keep-going"]);
  expect([status, fieldOf("status", JSON.parse(stdout))]).toEqual([
    1,
    { pipe: "failed", lazy: "failed", head: "ran", later: "skipped" },
  ]);
  expect([project.has("o1"), stdout]).toEqual([false, expect.stringContaining("it did not write its out o2")]);
});

test("a folder can be an out, and a param overrides a variable", async () => {
  const project = projectOf(
    "v: { n: 1 }\n1-1: { run: 'mkdir d; echo $v.n > d/n', out: d }\n2-1: { run: cp d/n d/m, out: d/m }",
  );
  await project.json(["--param", "v.n=2"]);
  expect(ran(await project.json(["--param", "v.n=2"]))).toEqual([]);
  project.remove("d");
  expect([ran(await project.json(["--param", "v.n=2"])), project.read("d/m")]).toEqual([[], "2\n"]);
  expect((await project.cli(["run", "--param", "v.m=2"])).stderr).toContain('Did you mean "v.n"?');
});

test("an out that could not be made again is kept: its input is used up, or someone has added to it", async () => {
  const project = projectOf(`
1-1: { name: zip, in: files.txt, ~I: {}, run: 'gzip ~I && false', out: ~I.gz }
1-2: { name: folder, run: 'mkdir res; cp head.txt res/x', out: res }`);
  const run = async () => JSON.parse((await project.cli(["run", "--json", "--keep-going"])).stdout);
  const keptOf = (name, { warnings }) =>
    new RegExp(`^${name} may hold .* moved to (.*)`, "m").exec(warnings.join("\n"))[1];
  expect(String(gunzipSync(readFileSync(project.path(keptOf("a.gz", await run())))))).toBe("a\n");
  project.write({ "res/notes": "precious" });
  expect(fieldOf("status", await run()).folder).toBe("cached");
  project.write({ "head.txt": "new" });
  expect([project.read(`${keptOf("res", await run())}/notes`), project.read("res/x")]).toEqual(["precious", "new"]);
  project.write({ "head.txt": "newer" });
  expect((await run()).warnings).toEqual([]);
});

test("a file that a command once created is its input after an edit, and set -e does not pass for done", async () => {
  const project = projectOf("1-1: { name: conf, run: 'test -e c || cp a c; cat c > o', out: o }");
  await project.json();
  expect(ran(await project.json())).toEqual([]);
  project.write({ c: "edited" });
  expect([ran(await project.json()), project.read("o"), ran(await project.json())]).toEqual([["conf"], "edited", []]);
  const early = projectOf("1-1: { run: 'set -e; yes | head -1 > o; echo footer >> o', out: o }");
  expect((await early.cli(["run"])).status).toBe(1);
});

test("a dry run knows that a command with no out may write what it names, and a block of text is left as it is", async () => {
  const project = projectOf(
    "1-1:\n  run: |\n    cat > mid.txt <<EOF\n    out:{b}\n    EOF\n    cp a end.txt\n2-1:{ name: last, run: cat mid.txt end.txt > o, out: o }",
  );
  await project.json();
  expect([project.read("o"), fieldOf("status", await project.json(["--dry-run"])).last]).toEqual([
    "out:{b}\na\n",
    "may-run",
  ]);
});

test.each([
  ["their folder", "cat head.txt $(find out -type f | sort)"],
  ["a prefix", "sh -c 'cat $0.up' out/b"],
  ["a variable of its own", "D=out; cat $D/b.up"],
  ["$(pwd)", "cat $(pwd)/out/b.up"],
])("a command that names earlier outs by %s reruns when they change", async (_, run) => {
  const project = projectOf(`${COUNT}3-1:\n  name: last\n  run: ${run} > last\n  out: last\n`);
  await project.json();
  expect(ran(await project.json())).toEqual([]);
  project.write({ b: "changed\n" });
  expect(ran(await project.json())).toContain("last");
  expect(project.read("last")).toContain("CHANGED");
});

test("a command for one entry does not rerun for the others in a folder that it writes to", async () => {
  const copy = "3-1:\n  name: copy\n  in: $files.txt\n  run: cp ~I out\n  ~I: {}\n  out: out/~I\n";
  const project = projectOf(COUNT + copy);
  await project.json();
  project.write({ b: "changed\n" });
  expect(ran(await project.json())).toEqual(["copy[b]", "join", "upper[b]"]);
});

test("a project and a list are read as people save them, and a step that only sets up its shell gets a warning", async () => {
  const project = new Project({
    "P.YML": `1-1: { run: export A=1 }\n2-1:\n  in: l.csv\n  run: cat ~I > o\n  ~I : {mod :"S'.x'", line: "-:0"}\n  out: o`,
    "l.csv": 'sep=;\na;;\n;;\n"b;c";;\n',
    "a.x": "1",
    "b;c.x": "2",
  });
  const { stderr } = await project.cli(["run", "P.YML"]);
  expect(stderr).toContain("the export of step 1-1 does not reach later steps");
  expect(project.read("o")).toBe("12");
});

test("a program's name or a folder that is only made implies no outs, and a fallback hides no variable", async () => {
  const project = projectOf(`
1-1: { name: first, in: files.txt, run: cat ~I > res/cat.~I; cp ~I cat.~I, ~I: {}, out: cat.~I, out1: res/cat.~I }
2-1: { name: second, in: 1-1.out, run: cat ~I > ~I.2, ~I: {}, out: ~I.2 }
2-2: { name: index, run: "mkdir -p res; R=\${R:-x}; cp $R res/index", out: res/index }`);
  const run = async () => ran(await project.json([], { env: { R: "head.txt" } }));
  await run();
  project.write({ b: "changed" });
  expect(await run()).toEqual(["first[b]", "second[cat.b]"]);
  project.write({ "head.txt": "changed" });
  expect(await run()).toEqual(["index"]);
});
