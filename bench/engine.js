import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { globSync } from "tinyglobby";
import { headrace, inFolder, median, resultOf } from "./harness.js";

const IMPORTS = 'import { all, command, glob, listOf, param, sh, step } from "headrace";';

const fanOut = (trackCode) => `${IMPORTS}
  const double = (n: number) => n * 2;
  const items = param("n", 0).map((length) => Array.from({ length }, (_, i) => i))
    .each((i) => step("one", { trackCode: ${trackCode}, run: () => double(i) }));
  export const sum = step("sum", { inputs: { items }, run: ({ items }) => items.reduce((a, b) => a + b, 0) });`;

export const FAN_OUT = fanOut(true);

export async function* stream() {
  const pipeline = `${IMPORTS}
    const rows = step("rows", { async *run() { for (let i = 0; i < 2_000_000; i++) yield { i, text: "x".repeat(1000) }; } });
    const upper = step("upper", { inputs: { rows }, async *run({ rows }) { for await (const row of rows) yield { ...row, text: row.text.toUpperCase() }; } });
    export const size = step("size", { inputs: { upper }, async run({ upper }) { let n = 0; for await (const row of upper) n += row.text.length; return n; } });`;
  yield await inFolder({ "pipeline.ts": pipeline }, async (folder) => {
    const { seconds, megabytes } = await headrace(folder, ["run"]);
    assert.equal(resultOf(folder, "size"), 2e9);
    return ["A 2 GB stream, written, transformed and read", `${seconds.toFixed(0)} s, ${megabytes.toFixed(0)} MB`];
  });
}

/** Has the next run lay out its graph, as it would after any change. */
function forgetPrecedents(folder) {
  for (const path of globSync(".headrace/precedent-*", { cwd: folder, absolute: true })) rmSync(path);
}

async function coldAndWarm(what, files, args, check) {
  return inFolder(files, async (folder) => {
    const [cold, warm] = [await headrace(folder, args), await headrace(folder, args)];
    forgetPrecedents(folder);
    const laidOut = await headrace(folder, args);
    check(folder);
    assert.equal(warm.ran + laidOut.ran, 0);
    const figures = ({ seconds, megabytes }) => `${seconds.toFixed(1)} s, ${megabytes.toFixed(0)} MB`;
    return [what, `cold ${figures(cold)}; cached ${figures(laidOut)}; nothing to do ${figures(warm)}`];
  });
}

export async function* scale() {
  for (const n of [10_000, 100_000]) {
    const check = (folder) => assert.equal(resultOf(folder, "sum"), n * (n - 1));
    yield coldAndWarm(
      `${n.toLocaleString("en")} function steps`,
      { "pipeline.ts": FAN_OUT },
      ["run", "--param", `n=${n}`],
      check,
    );
  }
}

/** The median difference between cached runs with and without code identity, taken in turns. */
async function trackingCost(pipeline, args, rounds, isUnparsed = false) {
  return inFolder({ "on.ts": pipeline(true), "off.ts": pipeline(false) }, async (folder) => {
    const differences = [];
    for (let round = 0; round <= rounds; round++) {
      forgetPrecedents(folder);
      if (isUnparsed) rmSync(join(folder, ".headrace/syntax-index"), { force: true });
      const [on, off] = [
        await headrace(folder, ["run", "on.ts", ...args]),
        await headrace(folder, ["run", "off.ts", ...args]),
      ];
      if (round > 0) differences.push(1000 * (on.seconds - off.seconds));
    }
    return median(differences);
  });
}

export async function* tracking() {
  const fifty = (trackCode) => {
    const steps = Array.from({ length: 50 }, (_, i) => {
      return `const TABLE${i} = new Map([["a", ${i}]]);
        function helper${i}(text: string) { return words(text).map((word) => TABLE${i}.get(word) ?? ${i}); }
        export const s${i} = step("s${i}", { trackCode: ${trackCode}, run: () => helper${i}("a b") });`;
    });
    return `${IMPORTS}\nconst words = (text: string) => text.split(/\\s+/);\n${steps.join("\n")}`;
  };
  const [usual, unparsed] = [await trackingCost(fifty, [], 15), await trackingCost(fifty, [], 15, true)];
  yield [
    "Code identity, 50 steps with a helper and a table each",
    `${usual.toFixed(0)} ms; ${unparsed.toFixed(0)} ms when every function is new`,
  ];
  const perStep = (await trackingCost(fanOut, ["--param", "n=10000"], 5)) / 10_000;
  yield ["Code identity, an `each` of 10,000 closures", `${perStep.toFixed(2)} ms a step`];
}
