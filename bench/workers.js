import assert from "node:assert/strict";
import { headrace, inFolder, median, resultOf } from "./harness.js";

const STEPS = 2000;

async function timeOf(source, args, check) {
  return inFolder({ "pipeline.ts": `import { all, step } from "headrace";\n${source}` }, async (folder) => {
    const { seconds } = await headrace(folder, ["run", ...args]);
    check(resultOf(folder, "out"));
    return seconds;
  });
}

/** Takes turns for three rounds, and gives the median of each. */
async function withAndWithout(time) {
  const rounds = [];
  for (const _ of [1, 2, 3]) rounds.push([await time(true), await time(false)]);
  return [0, 1].map((i) => median(rounds.map((round) => round[i])));
}

export async function* workers() {
  const busy = (worker) => `export const out = [1, 2].map((seed) => step("mix", { worker: ${worker}, run() {
    let x = seed;
    for (let round = 0; round < 80; round++) for (let i = 0; i < 1e8; i++) x = (Math.imul(x, 1103515245) + 12345) | 0;
    return x;
  } }));`;
  const answers = new Set();
  const [parallel, serial] = await withAndWithout((worker) =>
    timeOf(busy(worker), ["-j", "2"], (out) => answers.add(String(out))),
  );
  assert.equal(answers.size, 1);
  yield [
    "Two steps that keep a CPU busy",
    `${parallel.toFixed(1)} s in workers; ${serial.toFixed(1)} s without; ratio ${(parallel / serial).toFixed(2)}`,
  ];

  const tiny = (worker) =>
    `export const out = all([...Array(${STEPS}).keys()]).each((n) => step("twice", { worker: ${worker}, run: () => 2 * n }));`;
  const [within, without] = await withAndWithout((worker) =>
    timeOf(tiny(worker), ["-j", "1"], (out) => assert.equal(out.at(-1), 2 * STEPS - 2)),
  );
  yield [
    `What one worker adds to each of ${STEPS} steps of an \`each\`, with its start`,
    `${((1000 * (within - without)) / STEPS).toFixed(1)} ms a step`,
  ];
}
