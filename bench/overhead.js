import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { appendFileSync, readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { headrace, inFolder, installed, median, resultOf, timed } from "./harness.js";

const IMPORTS = 'import { command, glob, sh, step } from "headrace";';

/** The medians of some programs that take turns. */
async function inTurns(rounds, ...runs) {
  const times = runs.map(() => []);
  for (let round = 0; round < rounds; round++) for (const [i, run] of runs.entries()) times[i].push(await run());
  return times.map(median);
}

export async function* start() {
  const steps = `const a = command("a", { run: sh\`echo 1\` });
    const b = step("b", { inputs: { a }, run: async ({ a }) => next(Number(await a.text())) });
    export const c = step("c", { inputs: { b }, run: ({ b }) => next(b) });`;
  const files = {
    "one.ts": `${IMPORTS}\nconst next = (n: number) => n + 1;\n${steps}`,
    "two.ts": `${IMPORTS}\nimport { next } from "./next.ts";\n${steps}`,
    "next.ts": "export const next = (n: number) => n + 1;",
  };
  for (const [file, what] of [
    ["one.ts", "in one file"],
    ["two.ts", "in two files"],
  ]) {
    yield await inFolder(files, async (cwd) => {
      const [ours, bare] = await inTurns(
        21,
        () => timed([installed(), "run", file], { cwd }),
        () => timed(["node", "-e", "0"]),
      );
      assert.equal(resultOf(cwd, "c"), 3);
      const figures = `${(1000 * ours).toFixed(0)} ms; \`node -e 0\` ${(1000 * bare).toFixed(0)} ms; ratio ${(ours / bare).toFixed(1)}`;
      return [`Three steps ${what}, nothing to do`, figures];
    });
  }
}

export async function* hashing() {
  const pipeline = `${IMPORTS} export const n = glob("in/*").map((files) => files.length);`;
  for (const count of [1, 4]) {
    yield await inFolder({ "pipeline.ts": pipeline, "in/.keep": "" }, async (cwd) => {
      const names = Array.from({ length: count }, (_, i) => `in/${i}`);
      const block = randomBytes(64 << 20);
      for (const name of names) for (let i = 0; i < 32 / count; i++) appendFileSync(join(cwd, name), block);
      execFileSync("sync");
      const afresh = () => {
        rmSync(join(cwd, ".headrace/index"), { force: true });
        return timed([installed(), "run"], { cwd });
      };
      const [ours, theirs] = await inTurns(3, afresh, () => timed(["openssl", "dgst", "-sha256", ...names], { cwd }));
      assert.equal(resultOf(cwd, "n"), count);
      const figures = `${ours.toFixed(2)} s; \`openssl dgst\` ${theirs.toFixed(2)} s; ${(theirs / ours).toFixed(2)} of its speed`;
      return [`A run that hashes 2 GiB in ${count === 1 ? "one file" : `${count} files`}`, figures];
    });
  }
}

export async function* storing() {
  const pipeline = `${IMPORTS} import { readFileSync } from "node:fs";
    const big = command("big", { run: sh\`head -c 2G /dev/zero > big; stat -c %i big > inode\`, outputs: { big: "big", inode: "inode" } });
    export const inode = big.pick("inode");
    export const io = step("io", { inputs: { inode }, run: () => readFileSync(\`/proc/self/io\`, "utf8") });`;
  yield await inFolder({ "pipeline.ts": pipeline }, async (folder) => {
    await headrace(folder, ["run"]);
    const data = join(folder, ".headrace/store/data");
    const stored = readdirSync(data)
      .map((name) => statSync(join(data, name)))
      .find(({ size }) => size === 2 ** 31);
    assert.equal(stored.ino, Number(readFileSync(join(folder, "results/inode/inode"), "utf8")));
    const read = Number(/rchar: (\d+)/.exec(resultOf(folder, "io"))[1]);
    return [
      "A 2 GiB result on its way into a disk store",
      `read ${(read / 2 ** 31).toFixed(2)} times; the very file is stored`,
    ];
  });
}
