import { readdirSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { IMPORTS, meddling, Project } from "../support/project.ts";

const KILLS = Number(process.env.KILLS ?? 12);
const FILES = {
  "pipeline.ts": `${IMPORTS}
    import { mkdirSync, writeFileSync } from "node:fs";
    const parts = glob("in/*").each((input) =>
      command("part", { run: sh\`mkdir d; cp \${input} d/copy; wc -c < \${input} > n; echo noted >&2\`, outputs: { folder: "d/", n: "n" } }));
    export const large = command("large", { run: sh\`head -c 1500000 /dev/zero | tr '\\0' x\` });
    export const size = command("size", { run: sh\`wc -c < \${large}\` });
    export const rows = step("rows", {
      inputs: { parts },
      format: formats.jsonLines,
      async *run({ parts }) { for (const { n } of parts) yield n.json(); },
    });
    export const report = step("report", {
      inputs: { rows, parts },
      async run({ rows, parts }, { dir, file }) {
        let sum = 0;
        for await (const n of rows) sum += n;
        writeFileSync(dir + "/sum.txt", String(sum));
        return { sum: file("sum.txt"), folders: parts.map(({ folder }) => folder) };
      },
    });`,
  ...Object.fromEntries([1, 2, 3, 4].map((n) => [`in/${n}`, "x".repeat(n)])),
};

function resultsOf(project) {
  const files = project.list("results").map((name) => [name, project.read(`results/${name}`)]);
  return { files: Object.fromEntries(files), top: readdirSync(project.path("results")).sort() };
}

test(`after a kill at each of ${KILLS} seeded points, the next run finishes unaided and equals a clean one`, async () => {
  const clean = new Project(FILES);
  const { stderr } = await clean.cli(["run", "--jobs", "1"], { env: meddling({ KILL_AT: "0" }) });
  const calls = Array.from({ length: Number(/calls: (\d+)/.exec(stderr)[1]) }, (_, i) => i + 1);
  const keysOf = (summary) =>
    summary.steps.map(({ key, outputs }) => [key, outputs.map((url) => url.split("/").at(-1))]);
  const expected = [keysOf(await clean.json()), resultsOf(clean), []];
  // The number of calls varies by a few, so the very last are left out.
  const [points] = fc.sample(fc.shuffledSubarray(calls.slice(0, -10), { minLength: KILLS, maxLength: KILLS }), {
    seed: 4,
    numRuns: 1,
  });

  for (const point of points) {
    const project = new Project(FILES);
    const killed = await project.cli(["run", "--jobs", "1"], { env: meddling({ KILL_AT: `${point}` }) });
    expect(killed.signal, `call ${point}`).toBe("SIGKILL");
    const recorded = project.records.length;
    const next = await project.json();
    expect([keysOf(next), resultsOf(project), next.warnings], `call ${point}`).toEqual(expected);
    expect(next.counts.cached, `call ${point}`).toBe(recorded);
  }
}, 900_000);
