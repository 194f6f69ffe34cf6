import { now, readJsonLines, type Table, when } from "headrace/table";

export const CUSTOMER = { id: "int", name: "string", age: "int", email: "string" } as const;

/** A function of tables, so that a test can give it rows of its own. */
export function clean(raw: Table<typeof CUSTOMER>) {
  return raw
    .filter((c) => c.email.trim().ne(""))
    .withColumns((c) => ({
      name: c.name.upper(),
      ageGroup: when(c.age.lt(30), "young").when(c.age.lt(50), "middle").when(c.age.ge(50), "senior").otherwise(null),
      processedAt: now(),
    }));
}

export const customers = clean(readJsonLines("customers.jsonl", CUSTOMER)).store("customers");
