import { evaluate, override, sourceFrom } from "headrace/testing";
import { expect, test } from "vitest";
import { march, parsed, summary } from "./pipeline.ts";

const root = import.meta.dirname;

test("the summary adds up the words of each department", async () => {
  // Define and override: with its fixture there, nothing before `march` is touched.
  const tested = override(summary, [march, sourceFrom(march, "march")]);
  // Execute and check.
  expect(await evaluate(tested, { root })).toEqual({ days: 31, words: { unknown: 40, water: 73, mill: 81 } });
});

test("a topic that no department has counts as unknown", async () => {
  const tested = override(summary, [parsed, [{ day: "2026-03-09", topic: "eels", words: 4 }]]);
  expect(await evaluate(tested, { root })).toEqual({ days: 1, words: { unknown: 4 } });
});
