import assert from "node:assert/strict";
import { join } from "node:path";
import { launch } from "headrace/client";
import { inFolder, median } from "./harness.js";

const JOBS = 20_000;
const PIPELINE = `import { file, job, step } from "headrace";
  const anything = { "~standard": { version: 1, vendor: "bench", validate: (value) => ({ value }) } };
  const size = step("size", { inputs: { text: file("a.txt") }, run: ({ text }) => text.size });
  export const times = job(anything, (n) => step("times", { inputs: { size }, run: ({ size }) => size * n }));
  export const memory = step("memory", { cache: "refresh", run: () => (gc(), process.memoryUsage()) });`;

export async function* server() {
  process.env.NODE_OPTIONS = "--expose-gc";
  yield* await inFolder({ "pipeline.ts": PIPELINE, "a.txt": "abc" }, async (folder) => {
    const client = await launch(join(folder, "pipeline.ts"), { store: join(folder, "store") });
    const [times, marks] = [[], []];
    for (let n = 1; n <= JOBS; n++) {
      const started = performance.now();
      assert.equal(await client.execute("times", n % 100), 3 * (n % 100));
      times.push(performance.now() - started);
      if (n % (JOBS / 4) === 0) marks.push(await client.execute("memory"));
    }
    await client.shutDown();
    const megabytes = (field) => marks.map((mark) => (mark[field] / 1e6).toFixed(0)).join(", ");
    return [
      ["A cached job of two steps, through the client", `median ${median(times.slice(100)).toFixed(1)} ms`],
      [
        `The server after each quarter of ${JOBS} jobs`,
        `${megabytes("rss")} MB; live heap ${megabytes("heapUsed")} MB`,
      ],
    ];
  });
  delete process.env.NODE_OPTIONS;
}
