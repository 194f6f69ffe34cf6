import { evaluate, override } from "headrace/testing";
import { expect, test } from "vitest";
import { customers } from "./pipeline.ts";
import { raw } from "./source.ts";

test("customers without an email are dropped, and the others get a group", async () => {
  const rows = [
    { id: 1, name: "one", age: 30, email: "one@example.org" },
    { id: 2, name: "two", age: 20, email: " " },
    { id: 3, name: "three", age: 20, email: null },
  ];
  expect(await evaluate(override(customers.collect(), [raw, rows]))).toEqual([
    { id: 1, name: "ONE", age: 30, email: "one@example.org", ageGroup: "middle", processedAt: expect.any(Date) },
  ]);
});
