import { param, type Step, step } from "headrace";
import { count, fromRows, readCsv, type Table, when } from "headrace/table";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
const hasSchema =
  <Expected>() =>
  <S>(_: Table<S>, ..._proof: Same<{ -readonly [N in keyof S]: S[N] }, Expected> extends true ? [] : [never]) => {};

const sales = readCsv("sales.csv", { shop: "string", n: "int", price: "decimal(6,2)", day: "date" });
const shops = fromRows([{ shop: "a", tags: ["x"] }], { shop: "string", tags: "string[]" });

hasSchema<{ a: "int"; b: "double"; c: `decimal(${number},${number})`; d: "string"; e: "double"; f: "date" }>()(
  sales.select((c) => ({
    a: c.n.plus(1),
    b: c.n.times(1.5),
    c: c.price.times(2),
    d: when(c.n.gt(param("n", 1)), "x").otherwise(null),
    e: c.n.dividedBy(2),
    f: c.day.orElse("2024-01-01"),
  })),
);
hasSchema<{ shop: "string"; rows: "bigint"; total: "bigint" }>()(
  sales.groupBy("shop").aggregate((c) => ({ rows: count(), total: c.n.sum() })),
);
hasSchema<{ shop: "string"; n: "int"; tag: "string" }>()(
  sales.select("shop", "n").join(shops, { on: "shop" }).explode("tags").rename({ tags: "tag" }),
);

export const rows: Step<{ n: number | null; price: string | null }[]> = sales.select("n", "price").collect();
export const read: Step<number | null> = step("read", {
  inputs: { sales },
  async run({ sales }) {
    for await (const row of sales) return row.n;
    return sales.rowCount;
  },
});

// @ts-expect-error There is no such column.
sales.filter((c) => c.shpo.isNull());
// @ts-expect-error A number is not compared with text.
sales.filter((c) => c.n.eq("1"));
// @ts-expect-error A number has no case.
sales.select((c) => ({ a: c.n.upper() }));
// @ts-expect-error A filter needs a boolean.
sales.filter((c) => c.n);
// @ts-expect-error Text has no sum.
sales.aggregate((c) => ({ a: c.shop.sum() }));
// @ts-expect-error It was dropped.
sales.drop("n").sort("n");
// @ts-expect-error Only one table has it.
sales.join(shops, { on: "n" });
// @ts-expect-error The columns differ.
sales.union(shops);
// @ts-expect-error It is not a list.
sales.explode("n");
// @ts-expect-error There is no such column.
sales.rename({ shpo: "store" });
// @ts-expect-error The row does not fit the schema.
fromRows([{ n: "one" }], { n: "int" });
