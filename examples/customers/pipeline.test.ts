import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { run } from "headrace";
import { fromRows } from "headrace/table";
import { expect, onTestFinished, test } from "vitest";
import { CUSTOMER, clean } from "./pipeline.ts";

test("customers without an email are dropped, and the others get a group", async () => {
  const root = mkdtempSync(join(tmpdir(), "customers-"));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const raw = fromRows(
    [
      { id: 1, name: "one", age: 30, email: "one@example.org" },
      { id: 2, name: "two", age: 20, email: " " },
      { id: 3, name: "three", age: 20, email: null },
    ],
    CUSTOMER,
  );
  const { values } = await run({ rows: clean(raw).collect() }, { root });
  expect(values.rows).toEqual([
    { id: 1, name: "ONE", age: 30, email: "one@example.org", ageGroup: "middle", processedAt: expect.any(Date) },
  ]);
});
