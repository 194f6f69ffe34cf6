import { step } from "headrace";
import { expect, test } from "vitest";
import { CHECKOUT, fieldOf, IMPORTS, isAlive, launch, Project, ran, until } from "./support/project.ts";

const projectOf = (source, files = {}) => new Project({ "pipeline.ts": IMPORTS + source, ...files });

async function failuresOf(project, args = [], options = {}) {
  const { status, stdout } = await project.cli(["run", "--json", "-k", ...args], options);
  const summary = JSON.parse(stdout);
  expect(status).toBe(1);
  return [Object.fromEntries(summary.failures.map((failure) => [failure.step, failure])), summary];
}

test("two workers run at once, and a warm one takes the next step", async () => {
  const project = projectOf(`import * as fs from "node:fs";
    export const pids = all([0, 1, 2, 3, 4, 5]).each((n) => step("meet", { worker: true, run() {
      fs.writeFileSync("here" + n, "");
      while (!fs.existsSync("here0") || !fs.existsSync("here1"));
      return [process.pid, process.ppid];
    } }));`);
  const { child, done } = project.start(["run", "-j", "2"]);
  expect((await done).status).toBe(0);
  const pids = project.readJson("results/pids.json");
  expect([new Set(pids.map(([pid]) => pid)).size, pids[0][1]]).toEqual([2, child.pid]);
  expect(pids.filter(([pid]) => isAlive(pid))).toEqual([]);
});

test("every kind of value goes to a worker and back, with the keys and bytes of a run without workers", async () => {
  const source = `import * as fs from "node:fs";
    import { fromRows } from "headrace/table";
    class Point { constructor(x) { this.x = x; } }
    const points = { suffix: ".txt", encode: (p) => String(p.x), decode: async (s) => new Point(Number(await s.text())) };
    const memo = new Map();
    const square = (n) => memo.get(n) ?? memo.set(n, n * n).get(n);
    const point = step("point", { worker: true, format: points, run: () => new Point(3) });
    const stream = step("stream", { worker: true, async *run() { yield 1n; yield 2n; } });
    const passing = step("passing", { worker: true, cache: "ephemeral", async *run() { yield "a"; } });
    const big = command("big", { run: sh\`mkdir d; head -c 2000000 /dev/zero > d/big; echo x > d/small\`, output: "d/" });
    const table = fromRows([{ n: 5 }], { n: "int" }).store("table");
    export const seen = step("seen", {
      worker: true,
      inputs: { point, streams: all([stream, passing]), big, table, double: (n) => 2 * n, odd: new Map([[new Date(0), NaN]]), x: point.map((p) => p.x) },
      async run({ point, streams, big, table, double, odd, x }, context) {
        const items = [];
        for (const rows of [...streams, table]) for await (const row of rows) items.push(row.n ?? String(row));
        for (const name of ["a.txt", "b.txt"]) fs.writeFileSync(context.dir + "/" + name, "same");
        const names = fs.readdirSync(await big.localPath());
        const facts = [point instanceof Point, items, names, double(x), odd.size];
        return { facts, a: context.file("a.txt"), b: context.file("b.txt"), small: big.files()[1] };
      },
    });
    export const facts = seen.pick("facts");
    export const nested = glob("*.in").each((text) =>
      all([1, 2]).flatMap(async (numbers) => {
        const prefix = await text.text();
        return all(numbers.map((n) => step("square", { worker: true, run: () => prefix + text.relativePath + square(n) })));
      }));
    export const untracked = [1, 2].map((n) => step("untracked", { worker: true, trackCode: false, inputs: { n }, run: () => n }));`;
  const files = { "a.in": "A", "b.in": "B" };
  const [project, plain] = [source, source.replaceAll("worker: true,", "")].map((text) => projectOf(text, files));
  const [summary, expected] = await Promise.all([project.json(), plain.json()]);
  expect(project.readJson("results/facts.json")).toEqual([true, ["1", "2", "a", 5], ["big", "small"], 6, 1]);
  const keys = ({ steps }) => steps.map(({ key }) => key).sort();
  expect([keys(summary), summary.warnings]).toEqual([keys(expected), []]);
  for (const folder of ["results", ".headrace/store/data"]) expect(project.list(folder)).toEqual(plain.list(folder));
  for (const name of project.list("results"))
    expect(project.read(`results/${name}`)).toBe(plain.read(`results/${name}`));
  expect([ran(await project.json()), project.list(".headrace/tmp")]).toEqual([[], []]);
});

test("a busy loop, a crash, a full heap and a lost promise each fail their own step", async () => {
  const project = projectOf(`const inWorker = (name, run, options) => step(name, { worker: true, run, ...options });
    export const steps = {
      spins: inWorker("spins", () => { console.log("spinning"); for (;;); }, { timeout: "300ms" }),
      killed: inWorker("killed", () => { process.kill(process.pid, "SIGKILL"); }),
      exits: inWorker("exits", () => process.exit(0)),
      hoards: inWorker("hoards", () => { for (const all = []; ; ) all.push(new Array(1e6).fill(1.5)); }, { memory: "256M" }),
      waits: inWorker("waits", () => new Promise(() => {})),
      strays: inWorker("strays", () => new Promise(() => setTimeout(() => { throw new Error("stray"); }))),
      throws: inWorker("throws", () => { throw new RangeError("too far"); }),
      fine: inWorker("fine", () => 1),
    };`);
  const [failures, summary] = await failuresOf(project);
  expect(ran(summary)).toEqual(["fine"]);
  expect(
    Object.fromEntries(Object.values(failures).map(({ step, message }) => [step, message.split("\n")[0]])),
  ).toEqual({
    spins: "it timed out after 300ms",
    killed: "its worker was killed by SIGKILL",
    exits: "its worker exited with status 0",
    hoards: "its worker ran out of memory",
    waits: "it waits for a promise that nothing will ever settle",
    strays: "stray",
    throws: "RangeError: too far",
  });
  expect([failures.spins.log, failures.throws.place]).toEqual(["spinning", expect.stringMatching(/^pipeline.ts:10:/)]);
});

test("what one step leaves behind in a worker does not fail the next", async () => {
  const project =
    projectOf(`const late = step("late", { worker: true, run: () => void setTimeout(() => { throw new Error("late"); }, 300) });
    export const good = step("good", { worker: true, inputs: { late }, run: () => new Promise((done) => setTimeout(done, 900, 1)) });`);
  expect(ran(await project.json(["-j", "1"]))).toEqual(["good", "late"]);
});

test("nor does an error that ends the worker just as it is given the next", async () => {
  const project = projectOf(`import { existsSync, writeFileSync } from "node:fs";
    function linger() {
      if (!existsSync("ended")) return;
      writeFileSync("deaf", "");
      for (const until = Date.now() + 700; Date.now() < until; );
      throw new Error("late");
    }
    const late = step("late", { worker: true, run: () => (setInterval(linger, 10), 1) });
    const between = command("between", {
      run: sh\`: \${late}; cd \${process.cwd()}; touch ended; until [ -e deaf ]; do sleep 0.01; done\`,
    });
    export const good = step("good", { worker: true, inputs: { between }, run: () => 1 });`);
  expect(ran(await project.json(["-j", "1"]))).toEqual(["between", "good", "late"]);
});

test("an error that nothing awaits fails its own step, even through a timer that an earlier one started", async () => {
  const project = projectOf(`const due = [];
    let timer;
    const soon = (action) => { due.push(action); timer ??= setInterval(() => due.shift()?.(), 20); };
    export const lost = step("lost", { worker: true, run: () => (Promise.reject(new Error("unheard")), 1) });
    const first = step("first", { worker: true, run: () => new Promise((done) => soon(() => done(1))) });
    export const second = step("second", { worker: true, inputs: { first },
      run: (_, { dir }) => new Promise(() => soon(() => { throw new Error(typeof dir); })) });`);
  const { failures } = JSON.parse((await project.cli(["run", "--json", "-k", "-j", "1"])).stdout);
  expect(failures.map(({ step, message }) => [step, message.split("\n")[0]]).sort()).toEqual([
    ["lost", "unheard"],
    ["second", "string"],
  ]);
});

test("what a step sends to its parent process is not taken for a result", async () => {
  const project = projectOf(`process.send?.("loaded");
    export const all3 = all(["a", "b", "c"]).each((name) => step("echo", { worker: true, async run() {
      for (const message of ["ready", { type: "made" }, null]) process.send(message);
      return new Promise((done) => setTimeout(done, 50, name));
    } }));`);
  await project.json(["-j", "1"]);
  expect(project.readJson("results/all3.json")).toEqual(["a", "b", "c"]);
});

test("a retry gets a new worker, with the next memory of the list", async () => {
  const project = projectOf(`export const size = step("size", { worker: true, retries: 1, memory: ["256M", "1G"],
    run: () => Array.from({ length: 50 }, () => new Array(1e6).fill(1.5)).length });`);
  expect((await project.json()).warnings).toEqual(["size failed on attempt 1 of 2: its worker ran out of memory"]);
});

test("a step that a worker cannot get as the run has it is refused", async () => {
  const project = projectOf(`const salt = Math.random();
    let count = 0;
    class Odd {}
    export const random = step("random", { worker: true, run: () => salt });
    export const counts = all([1]).each(() => { count++; return step("counts", { worker: true, run: () => count }); });
    export const odd = step("odd", { worker: true, inputs: { x: all([]).map(() => new Odd()) }, run: () => 1 });`);
  const [failures] = await failuresOf(project);
  expect(failures.random.message).toMatch(/^a worker did not get the same key for it/);
  expect(failures["counts[0]"].message).toMatch(/^it reads count, which a callback changes/);
  expect(failures.odd.message).toMatch(/^its input x cannot go to a worker: cannot store an Odd/);
  expect(project.records).toEqual([]);
});

test.each(["SIGINT", "SIGKILL"])("a busy worker and its children do not outlive a run that gets %s", async (signal) => {
  const project = projectOf(`import { spawn } from "node:child_process"; import * as fs from "node:fs";
    export const spins = step("spins", { worker: true, run() {
      fs.writeFileSync("pids~", JSON.stringify([process.pid, spawn("sleep", ["600"]).pid]));
      fs.renameSync("pids~", "pids");
      for (;;);
    } });`);
  const { child, done } = project.start(["run"]);
  await until(() => project.has("pids"));
  child.kill(signal);
  expect((await done).status).toBe(signal === "SIGINT" ? 130 : null);
  await until(() => !project.readJson("pids").some(isAlive));
});

test("a script that calls run() has workers, and a step that no module makes runs in the process", async () => {
  const project = new Project({
    "main.mjs": `import { run, step } from "headrace";
      const pid = step("pid", { worker: true, run: () => process.pid });
      const result = await run({ pid });
      console.log(result.values.pid !== process.pid, result.warnings);`,
  });
  project.link("node_modules/headrace", CHECKOUT);
  expect((await launch([process.execPath, "main.mjs"], { cwd: project.root }).done).stdout).toBe("true []\n");

  project.write({
    "main.mts": project
      .read("main.mjs")
      .replace("=> process.pid", "=> { const get = () => process.pid; return get(); }"),
  });
  expect((await launch([`${CHECKOUT}/node_modules/.bin/tsx`, "main.mts"], { cwd: project.root }).done).stdout).toBe(
    "true []\n",
  );

  const result = await project.run({ one: step("one", { worker: true, run: () => 1 }) });
  expect([result.values, fieldOf("status", result)]).toEqual([{ one: 1 }, { one: "ran" }]);
  expect(project.warnings).toEqual([expect.stringMatching(/^one runs in this process, because no worker can find it/)]);
});

test("wrong options are named", async () => {
  const run = () => 1;
  expect(() => step("a", { run, worker: 1 })).toThrow("worker of a must be true or false");
  expect(() => step("a", { run, memory: ["1G", "x"] })).toThrow("memory of a must be a size");
  expect(() => step("a", { run, slurm: { options: ["--array=1-3"] } })).toThrow(
    /slurm of a must be .* without --array/,
  );
  const { status, stderr } = await projectOf("export const a = all([]);").cli(["run", "--executor", "slurm"], {
    env: { PATH: "" },
  });
  expect([status, stderr]).toEqual([2, expect.stringContaining("there is no sbatch on PATH")]);
});
