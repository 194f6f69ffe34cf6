import { all, step } from "headrace";
import { count, readCsv, readLines } from "headrace/table";

const topics = readCsv("topics.csv", { topic: "string", department: "string" });

/** Each line of the log is `day|topic|text`. */
export const parsed = readLines("documents.log")
  .select((c) => ({ parts: c.line.split(/\|/) }))
  .select((c) => ({ day: c.parts.at(0).cast("date"), topic: c.parts.at(1), words: c.parts.at(2).split(/\s+/).size() }))
  .store("parsed");

function statisticsOf(day: string) {
  // A day is stored by itself, so its statistics are computed again only if its own documents change.
  return parsed
    .filter((c) => c.day.eq(day))
    .store(`documents ${day}`)
    .join(topics, { on: "topic", how: "left" })
    .groupBy("department")
    .aggregate((c) => ({ documents: count().cast("int"), words: c.words.sum().cast("int") }))
    .collect(`statistics ${day}`);
}

export const march = all(
  Array.from({ length: 31 }, (_, i) => statisticsOf(`2026-03-${String(i + 1).padStart(2, "0")}`)),
);

export const summary = step("summary", {
  inputs: { march },
  run({ march }) {
    const words: Record<string, number> = {};
    for (const row of march.flat())
      words[row.department ?? "unknown"] = (words[row.department ?? "unknown"] ?? 0) + (row.words ?? 0);
    return { days: march.filter((rows) => rows.length > 0).length, words };
  },
});
