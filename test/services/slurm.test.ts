import { execFileSync } from "node:child_process";
import { chmodSync, readdirSync } from "node:fs";
import { afterAll, afterEach, beforeAll, expect, test } from "vitest";
import { fieldOf, IMPORTS, isAlive, Project, ran, until } from "../support/project.ts";
import { startSlurm } from "../support/slurm.js";

let slurm;
beforeAll(async () => {
  slurm = await startSlurm();
});
afterEach(async () => {
  await slurm.drain();
  slurm.takeCalls();
});
afterAll(() => slurm?.stop());

const callsOf = (program, calls = slurm.takeCalls()) => calls.filter((call) => call.startsWith(program));
const queued = () => slurm.call("squeue", "-h", "-r", "-t", "pending,running", "-o", "%i").split("\n").filter(Boolean);

/** In a pipeline, `gated(name)` notes each of its starts, and then waits for a file named `go`. */
function projectOf(source, files = {}) {
  const project = new Project(files);
  const prelude = `const root = ${JSON.stringify(project.root)};
    const gated = (name, options) => command(name, { ...options, run: sh\`
      echo "$SLURM_JOB_ID $SLURMD_NODENAME $$" >> \${root}/\${name}.starts
      until [ -e \${root}/go ]; do sleep 0.1; done; echo \${name}\` });\n`;
  project.write({ "pipeline.ts": IMPORTS + prelude + source });
  return project;
}

const startsOf = (project, name) =>
  project.has(`${name}.starts`)
    ? Array.from(project.read(`${name}.starts`).matchAll(/(\d+) (\w+) (\d+)\n/g), ([, job, node, pid]) => ({
        job,
        node,
        pid: Number(pid),
      }))
    : [];

const startsIn = (project) =>
  project.list(".").flatMap((name) => (name.endsWith(".starts") ? startsOf(project, name.slice(0, -7)) : []));

async function started(project, name, count = 1) {
  await until(() => startsOf(project, name).length >= count, `start ${count} of ${name}`);
  return startsOf(project, name)[count - 1];
}

function start(project, args = [], env = {}) {
  const run = project.start(["run", "--json", "--executor", "slurm", ...args], { env: { ...slurm.env, ...env } });
  return { ...run, summary: run.done.then(({ stdout, stderr }) => stdout && { stderr, ...JSON.parse(stdout) }) };
}

async function succeed(project, args, env) {
  const summary = await start(project, args, env).summary;
  expect(summary.ok, summary.stderr).toBe(true);
  return summary;
}

const problemsOf = ({ failures }) =>
  Object.fromEntries(failures.map(({ step, message }) => [step, message.split("\n")[0]]));

test("Slurm listens on loopback alone", () => {
  const sockets = execFileSync("ss", ["-ltnpH"], { encoding: "utf8" })
    .split("\n")
    .filter((line) => /slurm|munge/.test(line));
  expect(sockets.map((line) => line.split(/\s+/)[3].replace(/:\d+$/, ""))).toEqual(Array(3).fill("127.0.0.1"));
});

test.each([
  ["variants", () => Project.example("variants"), []],
  ["PipelineDog", () => Project.example("pipelinedog"), []],
  [
    "PipeScript",
    () =>
      new Project({
        "a.pipe": "run sort {input: in.txt} -o {output: sorted}\nrun cp {ref: sorted} {output: copy}",
        "in.txt": "b\na\n",
      }),
    ["a.pipe"],
  ],
])("the %s pipeline has the keys of a local run", async (_, make, args) => {
  const [project, local] = [make(), make()];
  const summary = await succeed(project, args);
  expect(callsOf("sbatch").length).toBeGreaterThan(0);
  expect(fieldOf("key", summary)).toEqual(fieldOf("key", await local.json(args)));
  expect([ran(await project.json(args)), readdirSync(project.path(".headrace/tmp"))]).toEqual([[], []]);
});

test("worker steps run as jobs, and plain functions and local steps stay here", async () => {
  const project = projectOf(
    `import * as fs from "node:fs";
    const where = () => Boolean(process.env.SLURM_JOB_ID);
    const options = { passEnv: ["SLURM_JOB_ID"], run: where };
    export const places = {
      worker: step("worker", { ...options, worker: true }),
      local: step("local", { ...options, worker: true, local: true }),
      plain: step("plain", options),
      command: command("command", { run: sh\`echo $(printenv SLURM_JOB_ID)\`, local: true }).map((out) => out.size),
    };
    export const copies = glob("*.txt").each((text) => step("copy", { worker: true, async run(_, context) {
      fs.writeFileSync(context.dir + "/copy", await text.text());
      return context.file("copy");
    } }));
    export const broken = step("broken", { worker: true, run() { console.log("so far"); throw new Error("no further"); } });`,
    { "a.txt": "A" },
  );
  const summary = await start(project, ["-k"]).summary;
  expect(summary.failures).toMatchObject([{ step: "broken", message: "no further", log: "so far" }]);
  expect(project.readJson("results/places.json")).toEqual({ worker: true, local: false, plain: false, command: 1 });
  expect(project.read("results/copies/a.txt/copy")).toBe("A");
  expect(ran(await project.json(["places", "copies"]))).toEqual([]);
});

test("requests reach Slurm and no key, and a secret reaches the job and no file", async () => {
  const project = projectOf(`export const asked = command("asked", {
      run: sh\`scontrol show job $SLURM_JOB_ID; echo "cpus=$HEADRACE_CPUS length=$(printf %s "$TOKEN" | wc -c)"; ! grep -rqF "$TOKEN" \${root}\`,
      passEnv: ["TOKEN"], cpus: 2, memory: "700M", timeout: "30m", slurm: { partition: "urgent", options: ["--comment=a b; $c"] },
    });`);
  await succeed(project, ["--partition", "closed", "--account", "lab", "--sbatch", "--nice=3"], {
    TOKEN: "very-secret",
  });
  const said = project.read("results/asked/stdout");
  for (const fact of [
    "JobName=asked",
    "Partition=urgent",
    "Account=lab",
    "Nice=3",
    "CPUs/Task=2",
    "MinMemoryNode=700M",
    "TimeLimit=00:30:00",
    "Comment=a b; $c",
    "cpus=2 length=11",
  ])
    expect(said).toContain(fact);
  project.edit("pipeline.ts", /cpus: 2.*/.exec(project.read("pipeline.ts"))[0], "");
  expect(ran(await project.json())).toEqual([]);
});

test("1,000 small commands take at most 5 calls of sbatch, and share jobs", async () => {
  const project =
    projectOf(`export const jobs = all(Array.from({ length: 1000 }, (_, n) => command("note", { run: sh\`echo \${n} $SLURM_JOB_ID\` })))
    .map((outs) => Promise.all(outs.map(async (out) => (await out.text()).trim().split(" "))));`);
  expect((await succeed(project)).counts.ran).toBe(1000);
  const [lines, calls] = [project.readJson("results/jobs.json"), slurm.takeCalls()];
  expect(lines.map(([n]) => Number(n))).toEqual([...Array(1000).keys()]);
  expect(new Set(lines.map(([, job]) => job)).size).toBeLessThan(100);
  await until(() => queued().length === 0);
  expect(callsOf("sbatch", calls).length).toBeLessThanOrEqual(5);
  expect([callsOf("sbatch", calls)[0], callsOf("sacct", calls), queued()]).toEqual([
    expect.stringContaining("--array=0-399"),
    [],
    [],
  ]);
});

test("--jobs caps the jobs in flight", async () => {
  const project = projectOf(`export const steps = ["a", "b", "c", "d"].map((name) => gated(name, { timeout: "5m" }));`);
  const run = start(project, ["--jobs", "2"]);
  await until(() => startsIn(project).length === 2);
  expect(queued()).toHaveLength(2);
  project.write({ go: "" });
  expect(ran(await run.summary)).toEqual(["a", "b", "c", "d"]);
});

test("a cap that Slurm's limit has lowered is raised again", async () => {
  const project = projectOf(`export const steps = ["a", "b"].map((name) => gated(name, { timeout: "5m" }));`);
  project.write({
    "bin/sbatch": `#!/bin/sh
      mkdir ${project.path("refused")} 2> /dev/null || exec /usr/bin/sbatch "$@"
      echo "sbatch: error: QOSMaxSubmitJobPerUserLimit" >&2; exit 1`,
  });
  chmodSync(project.path("bin/sbatch"), 0o755);
  const run = start(project, [], { PATH: `${project.path("bin")}:${slurm.env.PATH}` });
  await until(() => startsIn(project).length === 2);
  project.write({ go: "" });
  expect(await run.summary).toMatchObject({ ok: true, stderr: expect.stringContaining("fewer are kept in flight") });
});

test("of the ways to ask for memory, the last one counts", async () => {
  const project = projectOf(`const run = sh\`scontrol show job $SLURM_JOB_ID | grep -o 'MinMemory[^ ]*'\`;
    export const ofRun = command("ofRun", { run });
    export const ofStep = command("ofStep", { run, memory: "700M" });
    export const ofOption = command("ofOption", { run, memory: "700M", slurm: { options: ["--mem-per-cpu=300M"] } });`);
  await succeed(project, ["--sbatch", "--mem-per-cpu=200M"]);
  expect(["ofRun", "ofStep", "ofOption"].map((name) => project.read(`results/${name}/stdout`).trim())).toEqual([
    "MinMemoryCPU=200M",
    "MinMemoryNode=700M",
    "MinMemoryCPU=300M",
  ]);
});

test("Ctrl-C cancels running and waiting jobs in one call", async () => {
  const project = projectOf(
    `export const steps = [..."abcdefgh"].map((name, i) => gated(name, { memory: i < 7 ? "100M" : "200M" }));`,
  );
  const run = start(project);
  await until(() => startsIn(project).length === 4 && queued().length === 8);
  const [{ pid }] = startsIn(project);
  run.child.kill("SIGINT");
  expect((await run.done).status).toBe(130);
  expect([callsOf("scancel").length, queued(), isAlive(pid), project.records]).toEqual([1, [], false, []]);
});

test("a failure is told as it is here, and what still waits is taken back", async () => {
  const project = projectOf(`export const bad = command("bad", { run: sh\`echo oops >&2; exit 3\` });
    export const held = gated("held", { slurm: { partition: "closed" } });`);
  const summary = await start(project).summary;
  expect(summary.failures).toMatchObject([{ step: "bad", message: "it exited with status 3", log: "oops" }]);
  expect([fieldOf("status", summary).held, queued()]).toEqual(["skipped", []]);
});

test("an outside scancel, a killed node and a preemption are each named and retried", async () => {
  const project = projectOf(`export const long = gated("long", { retries: 3 });`);
  const run = start(project);
  slurm.call("scancel", (await started(project, "long")).job);

  const { node } = await started(project, "long", 2);
  await slurm.nodes[node].stop();
  slurm.call("scontrol", "update", `NodeName=${node}`, "State=DOWN", "Reason=test");
  await started(project, "long", 3);
  await slurm.startNode(node);

  slurm.call("sbatch", "-p", "urgent", "-N", "2", "-c", "2", "-o", "/dev/null", "--wrap", "true");
  await started(project, "long", 4);
  project.write({ go: "" });
  const { ok, warnings } = await run.summary;
  expect([
    ok,
    warnings.filter((warning) => warning.includes("attempt")).map((warning) => warning.replace(/.*job \d+ /, "")),
  ]).toEqual([true, ["was cancelled from outside the run", "was lost with its node", "was preempted"]]);
});

test("a job that is cancelled while it waits, and one that Slurm refuses, fail their steps", async () => {
  const project = projectOf(`export const held = gated("held", { slurm: { partition: "closed" } });
    export const wrong = gated("wrong", { slurm: { partition: "nowhere" } });
    export const absent = command("absent", { run: ["no-such-program"], cpus: 2 });`);
  const run = start(project, ["-k"]);
  await until(() => run.output.stderr.includes("holding jobs of this run back: PartitionDown"));
  slurm.call("scancel", "-p", "closed");
  expect(problemsOf(await run.summary)).toEqual({
    held: expect.stringMatching(/^its Slurm job \d+ was cancelled from outside the run$/),
    wrong: expect.stringMatching(/^sbatch failed: invalid partition specified: nowhere/),
    absent: 'there is no program "no-such-program"',
  });
});

test("time limits and memory are named, the wait in the queue does not count, and a retry gets more memory", async () => {
  const project = projectOf(`export const timed = gated("timed", { timeout: "2s" });
    export const limited = gated("limited", { slurm: { options: ["--time=5"] } });
    export const patient = command("patient", { run: sh\`true\`, timeout: "3s", slurm: { options: ["--begin=now+5"] } });
    export const hungry = command("hungry", { retries: 1, memory: ["200M", "1G"],
      run: [${JSON.stringify(process.execPath)}, "-e", "const held = Buffer.alloc(4e8, 1); setTimeout(() => held, 6000)"] });`);
  const run = start(project, ["-k"]);
  const { job } = await started(project, "limited");
  slurm.call("scontrol", "update", `JobId=${job}`, "EndTime=now+1");
  const summary = await run.summary;
  expect(problemsOf(summary)).toEqual({
    timed: "it timed out after 2s",
    limited: `its Slurm job ${job} reached its time limit`,
  });
  expect(ran(summary)).toEqual(["hungry", "patient"]);
  expect(summary.warnings).toEqual([
    expect.stringMatching(/^hungry failed on attempt 1 of 2: its Slurm job \d+ ran out of memory$/),
  ]);
});

test("a run outlasts a controller that is down, and waits for an output that comes late", async () => {
  const project = projectOf(`export const late = command("late", { output: "late.txt",
      run: sh\`cat \${gated("first")} > \${root}/late.txt; pwd > \${root}/folder\`, cpus: 2 });`);
  const run = start(project);
  await started(project, "first");
  await slurm.controller.stop("SIGTERM");
  project.write({ go: "" });
  await until(() => run.output.stderr.includes("tries again"));
  await slurm.startController();
  await until(() => project.has("folder") && queued().length === 0);
  execFileSync("mv", [project.path("late.txt"), project.read("folder").trim()]);
  expect([ran(await run.summary), project.read("results/late/late.txt")]).toEqual([["first", "late"], "first\n"]);
});

test("after kill -9 the next run adopts what has finished, runs or waits, and cancels what it no longer needs", async () => {
  const project = projectOf(
    `import * as fs from "node:fs";
    export const running = gated("running");
    export const obsolete = gated("obsolete");
    export const waiting = gated("waiting", { slurm: { options: ["--hold"] } });
    export const finished = command("finished", { output: "out/",
      run: sh\`echo 1 1 1 >> \${root}/finished.starts; until [ -e \${root}/finish ]; do sleep 0.1; done; mkdir out; cp \${file("a.txt")} out\` });
    export const worker = step("worker", { worker: true, inputs: { a: file("a.txt") }, async run({ a }) {
      fs.appendFileSync(root + "/worker.starts", "1 1 1\\n");
      while (!fs.existsSync(root + "/go")) await new Promise((done) => setTimeout(done, 100));
      return a;
    } });`,
    { "a.txt": "A" },
  );
  const names = ["running", "obsolete", "finished", "worker"];
  const first = start(project);
  await Promise.all(names.map((name) => started(project, name)));
  first.child.kill("SIGKILL");
  await first.done;
  project.write({ finish: "" });
  await until(() => queued().length === 4);
  slurm.takeCalls();

  project.edit("pipeline.ts", 'export const obsolete = gated("obsolete");', "");
  const second = start(project);
  await until(() => project.records.length === 1);
  slurm.call("scontrol", "release", slurm.call("squeue", "-h", "-n", "waiting", "-o", "%i"));
  await started(project, "waiting");
  process.kill(startsOf(project, "obsolete")[0].pid, "SIGSTOP");
  project.write({ go: "" });
  expect(ran(await second.summary)).toEqual(["finished", "running", "waiting", "worker"]);
  expect([callsOf("sbatch"), names.map((name) => startsOf(project, name).length)]).toEqual([[], [1, 1, 1, 1]]);
  expect([project.read("results/finished/out/a.txt"), project.read("results/worker/a.txt")]).toEqual(["A", "A"]);
  expect([isAlive(startsOf(project, "obsolete")[0].pid), readdirSync(project.path(".headrace/tmp"))]).toEqual([
    false,
    [],
  ]);
});

test("a job is not adopted if its input was written to meanwhile, or if it waits with a request that was corrected", async () => {
  const big = (word) => word.padEnd(2e6);
  const project = projectOf(
    `export const held = command("held", { run: ["true"] });
    export const reads = command("reads", { slurm: { partition: "p" },
      run: sh\`echo 1 1 1 >> \${root}/reads.starts; until [ -e \${root}/go ]; do sleep 0.1; done; head -c 3 \${file("in.txt")}\` });`,
    { "in.txt": big("one") },
  );
  const first = start(project, ["--partition", "closed"]);
  await started(project, "reads");
  first.child.kill("SIGKILL");
  await first.done;
  project.write({ "in.txt": big("two"), go: "" });
  await until(() => queued().length === 1);
  project.write({ "in.txt": big("one") });
  expect([ran(await succeed(project)), project.read("results/reads/stdout")]).toEqual([["held", "reads"], "one"]);
});

test("a dead run's job that would write the same out as a changed command is ended first", async () => {
  const yaml = (word) =>
    `1-1: { name: write, run: "echo $SLURM_JOB_ID 1 $$ >> write.starts; until [ -e go ]; do sleep 0.1; done; echo ${word} >> o.txt", out: o.txt }`;
  const project = new Project({ "a.yml": yaml("old") });
  const first = start(project, ["a.yml"]);
  const { pid } = await started(project, "write");
  first.child.kill("SIGKILL");
  await first.done;
  project.write({ "a.yml": yaml("new") });
  const second = start(project, ["a.yml"]);
  await started(project, "write", 2);
  expect(isAlive(pid)).toBe(false);
  project.write({ go: "" });
  expect([(await second.summary).ok, project.read("o.txt")]).toEqual([true, "new\n"]);
});
