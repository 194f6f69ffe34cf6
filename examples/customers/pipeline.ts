import { now, when } from "headrace/table";
import { raw } from "./source.ts";

export const customers = raw
  .filter((c) => c.email.trim().ne(""))
  .withColumns((c) => ({
    name: c.name.upper(),
    ageGroup: when(c.age.lt(30), "young").when(c.age.lt(50), "middle").when(c.age.ge(50), "senior").otherwise(null),
    processedAt: now(),
  }))
  .store("customers");
