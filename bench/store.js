import assert from "node:assert/strict";
import { awsEnv, startMoto, startProxy } from "../test/support/moto.js";
import { headrace, inFolder, median } from "./harness.js";

const IMPORTS = 'import { all, command, param, sh, step } from "headrace";';

/** Fills a store on moto from one folder, and then calls `use` with a way to run as a new colleague each time. */
async function withTeam(pipeline, delay, use) {
  const moto = await startMoto();
  const proxy = await startProxy(moto.url, () => ({ delay }));
  const store = ["run", "--store", `s3://${await moto.bucket()}/team`];
  const colleague = (endpoint, ...args) =>
    inFolder({ "pipeline.ts": pipeline }, (folder) => headrace(folder, [...store, ...args], awsEnv(endpoint)));
  try {
    return await use(await colleague(moto.url), (...args) => colleague(delay ? proxy.url : moto.url, ...args));
  } finally {
    proxy.close();
    moto.stop();
  }
}

const SHAPES = {
  "side by side": "all(Array.from({ length: 1999 }, (_, i) => next(i)))",
  "in a chain": "Array.from({ length: 1999 }).reduce((n) => next(n), 0)",
};

export async function* lookups() {
  for (const [shape, steps] of Object.entries(SHAPES)) {
    const pipeline = `${IMPORTS}
      const next = (n) => step("next", { inputs: { n }, run: ({ n }) => n + 1 });
      export const last = step("last", { inputs: { all: ${steps} }, run: () => 0 });`;
    yield withTeam(pipeline, 50, async (_, colleague) => {
      const runs = [await colleague(), await colleague(), await colleague()];
      for (const { ran, cached } of runs) assert.deepEqual([ran, cached], [0, 2000]);
      const time = median(runs.map(({ seconds }) => seconds));
      return [`2,000 cached steps ${shape} on S3, 50 ms away, from a fresh folder`, `${time.toFixed(1)} s`];
    });
  }
}

export async function* transfer() {
  const pipeline = `${IMPORTS}
    const large = command("large", { run: sh\`head -c 2000000000 /dev/urandom\` });
    export const size = command("size", { run: sh\`test $(cat \${large} | wc -c) = 2000000000; : \${param("salt", 0)}\` });`;
  yield withTeam(pipeline, 0, async (up, colleague) => {
    const down = await colleague("--param", "salt=1");
    assert.deepEqual([up.ran, down.ran], [2, 1]);
    return ["A 2 GB object to S3 and back", `up ${up.megabytes.toFixed(0)} MB; down ${down.megabytes.toFixed(0)} MB`];
  });
}
