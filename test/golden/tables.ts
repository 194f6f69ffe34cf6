import { param } from "headrace";
import { count, fromRows, readLines, rowNumber, sql, when } from "headrace/table";

const rows = fromRows([{ n: 1, s: "a b" }], { n: "int", s: "string" });
const shaped = rows
  .filter((c) => c.n.ge(param("least", 0)).and(c.s.matches(/a\s/)))
  .withColumns((c) => ({
    word: c.s.split(" "),
    i: rowNumber({ orderBy: c.n.desc() }),
    m: when(c.n.isIn([1]), c.n.times(1.5)).otherwise(null),
  }))
  .explode("word")
  .join(readLines("data/").rename({ line: "word" }), { on: "word", how: "left" })
  .sample(1)
  .groupBy("word")
  .aggregate((c) => ({ n: count(), sum: c.m.cast("decimal(5,2)").sum() }));

export const stored = shaped.union(shaped).distinct().sort("word").limit(5).store("stored");
export const raw = sql({ n: "int" })`SELECT n FROM ${rows} WHERE n > ${0}`.take(1);
export const mapped = rows.mapBatches("mapped", { n: "int" }, (batch) => batch).count();
export const text = rows.toCsv("text");
