import { type File, file, job, step } from "headrace";
import { connect, executeOnce } from "headrace/client";
import { readCsv } from "headrace/table";
import { evaluate, load, override, sourceFrom } from "headrace/testing";
import { z } from "zod";

const count = step("count", { run: () => 1 });
const pipeline = {
  count,
  texts: { a: file("a.txt") },
  stats: job(z.object({ day: z.string() }), ({ day }) => step("stats", { run: () => ({ length: day.length }) })),
  helper: () => 1,
};
const client = connect<typeof pipeline>("http://localhost");

export const stats: { length: number } = await client.execute("stats", { day: "x" });
export const texts: { a: File } = await client.execute("texts");
export const once: number = await executeOnce<typeof pipeline, "count">("pipeline.ts", "count");
// @ts-expect-error: no such job
await client.execute("stat", { day: "x" });
// @ts-expect-error: a function is no job
await client.execute("helper");
// @ts-expect-error: a wrong input
await client.execute("stats", { day: 1 });
// @ts-expect-error: no input
await client.execute("stats");
// @ts-expect-error: a step takes none
await client.execute("count", 1);
// @ts-expect-error: a wrong result
export const wrong: string = await client.execute("count");

const table = readCsv("a.csv", { n: "int" });
const target = step("target", { inputs: { count, table }, run: () => "text" });
export const text: string = await evaluate(override(target, [count, 2], [table, [{ n: 1 }]]));
override(target, [count, load("count")], [table, sourceFrom(table, "table")]);
override(target, [table, load("table")], [count, count.map((n) => n + 1)]);
// @ts-expect-error: a wrong value
override(target, [count, "two"]);
// @ts-expect-error: a wrong step
override(target, [count, target]);
// @ts-expect-error: a wrong row
override(target, [table, [{ n: "one" }]]);
