import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished, test } from "vitest";
import { ZipFile } from "yazl";
import { awsEnv, listen } from "./support/moto.js";
import { expectPortable } from "./support/portable.ts";
import { fieldOf, Project, ran, until } from "./support/project.ts";

function zipOf(files) {
  const zip = new ZipFile();
  for (const [name, content] of Object.entries(files)) {
    if (name.endsWith("/")) zip.addEmptyDirectory(name);
    else zip.addBuffer(Buffer.from(content), name, { compress: false });
  }
  zip.end();
  return buffer(zip.outputStream);
}

test("the example runs, and then only its last command does", async () => {
  const project = Project.example("pipescript");
  const { stderr } = await project.cli(["run", project.path("pipeline.pipe")], { cwd: new Project().root });
  expect(stderr).toContain("cat: 3 of 3 right");
  expect(ran(await project.json())).toEqual(["cat"]);
  expect(project.list("results")).toEqual([
    "model/model.tsv",
    "parts/parts/test.tsv",
    "parts/parts/train.tsv",
    "score/score.txt",
  ]);
  project.edit("tools/score.sh", " right", " correct");
  expect(fieldOf("reason", await project.json(["model"]))).toMatchObject({
    model: expect.stringContaining("input tools/score.sh changed"),
  });
});

test("a portable script repeats a run on a folder, and a damaged upload is never used", async () => {
  const team = new Project();
  const script = await expectPortable(team.path("store"), (url) => readFileSync(new URL(url), "utf8"));
  expect(
    team
      .list("store/uploads")
      .map((name) => name.replace(/[0-9a-f]{64}/, "#"))
      .sort(),
  ).toEqual([
    "a.#.pipe",
    "a.portable.#.pipe",
    "a.portable.#.pipe",
    "data.#.zip",
    "data.#.zip",
    "in.#.txt",
    "in.#.txt",
    "in.#.txt",
    "join_it.#.sh",
    "other.#.pipe",
    "other.portable.#.pipe",
    "tools.#.zip",
  ]);
  const upload = `store/${/uploads\/in\.\w+\.txt/.exec(script)[0]}`;
  team.remove(upload);
  team.write({ [upload]: "tampered", "p.pipe": script });
  expect(await team.cli(["run", "p.pipe"])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("does not match the checksum"),
  });
  expect(await team.cli(["verify", "--store", "store"])).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("uploads/in."),
  });
});

test("every verb takes the working directory for the root of a portable script in a store", async () => {
  const author = new Project({ "pipeline.pipe": "run cp {input: in.txt} {output: o}", "in.txt": "one" });
  const { portable } = await author.json();
  const project = new Project();
  const answerOf = async (...args) => {
    const { stdout, stderr } = await project.cli([...args, "--json"]);
    expect([args, stdout.includes('"ok":true'), stderr]).toEqual([args, true, ""]);
    return JSON.parse(stdout);
  };

  const first = await project.json([portable]);
  const { child, output, done } = project.start(["run", portable, "--watch", "--json"]);
  await until(() => output.stderr.includes("watching for changes"));
  const second = JSON.parse(output.stdout);
  expect([ran(first), ran(second), project.read("results/o/o")]).toEqual([["o"], [], "one"]);
  // A run reads the config beside its file, so that is the one to watch.
  writeFileSync(new URL("headrace.conf", portable), "");
  await until(() => output.stderr.includes("uploads/headrace.conf changed"));
  child.kill("SIGINT");
  await done;
  rmSync(new URL("headrace.conf", portable));

  expect((await answerOf("log", portable)).runs.map(({ run }) => run)).toEqual(
    expect.arrayContaining([first.run, second.run]),
  );
  expect((await answerOf("log", portable, "results/o/o")).steps).toMatchObject([{ run: first.run }]);
  expect(await answerOf("diff", portable, first.run, second.run)).toMatchObject({ from: first.run, to: second.run });
  expect((await answerOf("gc", portable, "--keep-runs", "1", "--grace", "0")).runs).toContain(`runs/${first.run}.json`);
  expect((await answerOf("verify", portable)).runs).toBeGreaterThanOrEqual(2);
  expect(readdirSync(new URL(".", portable)).filter((name) => /^(\.headrace|results)$/.test(name))).toEqual([]);
});

test("commands inherit the environment and folder, run side by side, and those with no output come last and always", async () => {
  const meet = (mine, other) =>
    `run sh -c "touch ${mine}; until test -e ${other}; do sleep 0.02; done; echo $WHO > $0; echo ${mine} >> log" {output: ${mine}-out}`;
  const note = 'run sh -c "echo note >> log"';
  const project = new Project({ "pipeline.pipe": [meet("a", "b"), meet("b", "a"), note, note].join("\n") });
  await project.json(["-j", "2"], { env: { WHO: "me" } });
  expect([project.read("log"), project.read("results/a-out/a-out")]).toEqual([
    expect.stringMatching(/^.\n.\nnote\nnote\n$/),
    "me\n",
  ]);
  expect(fieldOf("status", await project.json(["--dry-run", "--force", "a-out"]))).toEqual({
    "a-out": "will-run",
    "b-out": "cached",
    sh: "will-run",
    "sh[2]": "will-run",
  });
});

test("a command may write into its package, and an id may be used again", async () => {
  const big = "x".repeat(2 << 20);
  const project = new Project({
    "pipeline.pipe": `package {id: p, source: p}
      run sh -c "echo 1 > $1; echo 2 > $0; mkdir $(dirname $0)/__pycache__" {file: big, package: p} {output: o}
      run sh -c "cat $0 $0 > $1; touch $2" {ref: o} {output: o} {output: other}`,
    "p/big": big,
  });
  await project.json();
  expect([project.list("p"), project.read("p/big") === big, project.read("results/o/o")]).toEqual([
    ["big"],
    true,
    "1\n1\n",
  ]);
  expect([ran(await project.json()), ran(await project.json(["--force", "other"]))]).toEqual([[], ["o+other"]]);
});

test("sources come over HTTP, and a zip is a folder", async () => {
  const served = {
    "/tool": '#!/bin/sh\ncat "$1" "$2"/sub/* > "$3"; ls "$2" >> "$3"',
    "/data.txt": "one\n",
    "/p.zip": await zipOf({ "sub/": "", "sub/f": "zipped\n", "void/": "" }),
  };
  const server = await listen((request, response) => response.end(served[request.url]));
  onTestFinished(server.close);
  const project = new Project({
    "pipeline.pipe": `set {at: "${server.url}"} run {input: s"$at/tool"} {input: s"$at/data.txt", type: url} {input: s"$at/p.zip", type: dir} {output: o}`,
  });
  const { portable } = await project.json();
  expect([project.read("results/o/o"), ran(await project.json())]).toEqual(["one\nzipped\nsub\nvoid\n", []]);
  served["/data.txt"] = "two\n";
  project.remove(".headrace/downloads");
  expect(ran(await project.json())).toEqual(["o"]);
  expect(readFileSync(new URL(portable), "utf8")).not.toContain(server.url);
});

test("an s3n: URL names the same object as an s3: one", async () => {
  const headers = { "content-length": 4, etag: '"1"', "last-modified": new Date(0).toUTCString() };
  const server = await listen(({ url }, response) =>
    url.split("?")[0] === "/bucket/data.txt"
      ? response.writeHead(200, headers).end("one\n")
      : response.writeHead(404).end(),
  );
  onTestFinished(server.close);
  const project = new Project({ "pipeline.pipe": 'run cp {input: "s3n://bucket/data.txt"} {output: o}' });
  const env = awsEnv(server.url);
  expect([ran(await project.json([], { env })), project.read("results/o/o")]).toEqual([["o"], "one\n"]);
  project.edit("pipeline.pipe", "s3n:", "s3:");
  expect(ran(await project.json([], { env }))).toEqual([]);
});

test("each fault of a source or an output has its message, and exit status 1", async () => {
  const patched = async (files, from, to) =>
    Buffer.from((await zipOf(files)).toString("latin1").replaceAll(from, to), "latin1");
  const bomb = await zipOf({ f: "x" });
  const central = bomb.indexOf("PK\x01\x02");
  bomb.writeUInt16LE(8, central + 10);
  bomb.writeUInt32LE(0xf000_0000, central + 24);
  const project = new Project({
    "slip.zip": await patched({ "ab/evil": "x" }, "ab/", "../"),
    "bomb.zip": bomb,
    "crc.zip": await patched({ f: "content" }, "content", "CONTENT"),
    "not.zip": "text",
    "p/tool.py": "",
    "data.txt": "",
    "pipeline.pipe": `package {id: p, source: p}
      ${["slip", "bomb", "crc", "not"].map((name) => `run ls {input: ${name}.zip, type: dir} {output: ${name}}`).join("\n")}
      run cat {input: dta.txt} {output: a}
      run cat {file: tol.py, package: p} {output: b}
      run true {output: c, suffix: .txt}
      run mkdir {output: d}
      run {input: data.txt} {output: e}`,
  });
  chmodSync(project.path("data.txt"), 0o644);
  const { status, stderr } = await project.cli(["run", "--keep-going"]);
  expect([status, project.has("evil"), project.records]).toEqual([1, false, []]);
  for (const message of [
    /slip.zip: its entry ..\/evil would land outside/,
    /bomb.zip: it would take more than the limit of 1 GiB/,
    /crc.zip: its entry f is damaged/,
    /cannot unpack .*not.zip/,
    /pipeline.pipe:6:23: .* there is no file dta.txt\n.*Did you mean .*data.txt.*\n.*6 \| .*\n.*\^/,
    /no file "tol.py"\n.*Did you mean "tool.py"/,
    /did not write its output c.txt/,
    /output d is a folder, but was declared as a file\n.*type: dir/,
    /data.txt" is not executable/,
  ]) {
    expect(stderr).toMatch(message);
  }
  expect(await project.cli(["run", "pipeline.pipe", "slipp"])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('Did you mean "slip"?'),
  });
});

test("a portable script runs by its URL, and its results go to the working directory", async () => {
  const project = new Project({ "a.pipe": "run cp {input: in.txt} {output: one}", "in.txt": "x" });
  const { portable } = await project.json(["a.pipe", "out"]);
  const elsewhere = new Project();
  expect([ran(await elsewhere.json([portable, project.path("out")])), elsewhere.read("results/one/one")]).toEqual([
    [],
    "x",
  ]);
});
