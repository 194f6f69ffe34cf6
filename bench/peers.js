// One `wc -w` for each of N files and a gather, at two jobs, by Headrace and its peers. PEERS=ninja,doit picks some.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { appendFileSync, cpSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { FAN_OUT } from "./engine.js";
import { CHECKOUT, inFolder, installed, median, timed } from "./harness.js";

/** In seconds: for a run that is measured, and for the one that makes the 10,000 outputs beforehand. */
const LIMIT = { measured: 90, preparing: 300 };
const bin = (name) => join(CHECKOUT, ".cache", name, "bin", name);

const ninjaFile = (names) => `rule count
  command = wc -w < $in > $out
rule total
  command = xargs cat < $out.rsp | awk '{ s += $$1 } END { print s }' > $out
  rspfile = $out.rsp
  rspfile_content = $in
${names.map((name) => `build out/${name}: count in/${name}\n`).join("")}build total.txt: total ${names.map((name) => `out/${name}`).join(" ")}\n`;

const REDUN_CONFIG = "[backend]\ndb_uri = sqlite:///redun.db\n[executors.default]\ntype = local\nmax_workers = 2\n";

const TOOLS = {
  Headrace: { argv: () => [installed(), "run", "--jobs", "2"], answer: "results/total/stdout" },
  ninja: { argv: () => ["ninja", "-j2"], files: (names) => ({ "build.ninja": ninjaFile(names) }) },
  doit: { argv: () => [bin("doit"), "-n", "2"] },
  // It would take many minutes to make 10,000 outputs, and accepts any that are newer than their inputs.
  Snakemake: { argv: () => [bin("snakemake"), "--cores", "2"], adopts: true },
  DVC: {
    argv: () => [bin("dvc"), "repro"],
    files: (names) => ({ "params.yaml": JSON.stringify({ names }) }),
    setUp: (cwd) => execFileSync(bin("dvc"), ["init", "--no-scm", "--quiet"], { cwd, env: ENV }),
  },
  redun: {
    argv: () => [bin("redun"), "run", "workflow.py", "words"],
    files: () => ({ ".redun/redun.ini": REDUN_CONFIG }),
  },
};
const ENV = { ...process.env, DVC_NO_ANALYTICS: "1", DVC_TEST: "1" };
const chosen = Object.keys(TOOLS).filter(
  (name) => name === "Headrace" || (process.env.PEERS ?? name).split(",").includes(name),
);

function versionOf(name) {
  const [program] = TOOLS[name].argv();
  return execFileSync(program, ["--version"], { env: ENV, encoding: "utf8" }).match(/\d+(\.\d+)+/)[0];
}

/** Calls `use` with what runs a tool once, checks its answer and gives its time, or nothing at the limit. */
function withWorkload(name, n, use) {
  const { argv, files, setUp, answer = "total.txt" } = TOOLS[name];
  const names = Array.from({ length: n }, (_, i) => `${i}.txt`);
  const lengths = names.map((_, i) => 1 + ((i * 7919) % 200));
  const inputs = names.map((file, i) => [`in/${file}`, `w${i} `.repeat(lengths[i])]);
  let total = lengths.reduce((sum, length) => sum + length);
  return inFolder({ ...Object.fromEntries(inputs), ...files?.(names) }, (folder) => {
    cpSync(fileURLToPath(new URL("./peers", import.meta.url)), folder, { recursive: true });
    mkdirSync(join(folder, "out"));
    setUp?.(folder);
    return use(async ({ limit = LIMIT.measured, change = false, handOver = false } = {}) => {
      if (handOver)
        for (const [i, file] of names.entries()) writeFileSync(join(folder, "out", file), `${lengths[i]}\n`);
      if (change) appendFileSync(join(folder, `in/${total++ % n}.txt`), "more ");
      const seconds = await timed(argv(), { cwd: folder, env: ENV, limit });
      if (seconds !== undefined) assert.equal(Number(readFileSync(join(folder, answer), "utf8")), total, name);
      return seconds;
    });
  });
}

/** A quick tool gets several turns, and its median counts. */
async function typical(once, turns) {
  const times = [await once()];
  while (times.length < turns && times[0] < 5) times.push(await once());
  return median(times);
}

function row(what, times) {
  const cells = chosen.map((name) => {
    const time = times[name];
    if (typeof time !== "number") return `${name} ${time ?? `over ${LIMIT.measured} s`}`;
    return `${name} ${time.toFixed(2)} s${times.ninja ? ` (${(time / times.ninja).toFixed(1)}x)` : ""}`;
  });
  return [what, cells.join("; ")];
}

export async function* peers() {
  yield ["Versions", chosen.map((name) => `${name} ${versionOf(name)}`).join("; ")];
  const [cold, idle, changed] = [{}, {}, {}];
  for (const name of chosen) cold[name] = await typical(() => withWorkload(name, 1000, (run) => run()), 5);
  yield row("Cold, N = 1,000", cold);
  for (const name of chosen) {
    const { adopts } = TOOLS[name];
    const isTried = adopts || 10 * cold[name] < LIMIT.preparing;
    idle[name] = changed[name] = isTried ? `not ready in ${LIMIT.preparing} s` : "not tried";
    if (!isTried) continue;
    await withWorkload(name, 10_000, async (run) => {
      if ((await run({ limit: LIMIT.preparing, handOver: adopts })) === undefined) return;
      idle[name] = await typical(run, 7);
      changed[name] = await typical(() => run({ change: true }), 5);
    });
  }
  yield row("Nothing to do, N = 10,000", idle);
  yield row("One file changed, N = 10,000", changed);
}

export async function* functions() {
  const n = 10_000;
  yield await inFolder({ "pipeline.ts": FAN_OUT, ".redun/redun.ini": REDUN_CONFIG }, async (cwd) => {
    const ours = await timed([installed(), "run", "--jobs", "2", "--param", `n=${n}`], { cwd });
    assert.equal(Number(readFileSync(join(cwd, "results/sum.json"), "utf8")), n * (n - 1));
    writeFileSync(join(cwd, "workflow.py"), readFileSync(new URL("./peers/workflow.py", import.meta.url)));
    const check = (stdout) => assert.equal(Number(stdout), n * (n - 1));
    const limit = LIMIT.preparing;
    const theirs = await timed([bin("redun"), "run", "workflow.py", "functions", "--n", `${n}`], { cwd, limit, check });
    const ratio = ((theirs ?? limit) / ours).toFixed(0);
    const figures = theirs
      ? `${theirs.toFixed(0)} s; ${ratio} times as long`
      : `over ${limit} s; over ${ratio} times as long`;
    return ["10,000 cold function steps", `${ours.toFixed(1)} s; redun ${figures}`];
  });
}
