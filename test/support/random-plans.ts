import { concat, count, denseRank, fromRows, greatest, least, lit, rank, rowNumber, when } from "headrace/table";

const VALUES = {
  int: [0, 1, -1, 2, 7, -13, 100],
  bigint: [0n, 5n, -8n, 3_000_000_000n],
  double: [0, 0.5, -2.5, 1.005, 1e-5, 12345678.9, -0.125],
  "decimal(6,2)": ["0.00", "1.50", "-2.25", "99.99", "0.05"],
  string: ["", "a", "A b", " é ", "a,b,,c", "12", "'\\", "😀a", "2024-02-29", "1.5"],
  boolean: [true, false],
  date: ["2024-01-31", "2023-12-31", "2024-02-29", "1969-07-20"],
  timestamp: ["2024-01-31T23:59:59.999Z", "1969-12-31T23:59:59.500Z", "2000-02-29T00:00:00Z"],
};
const EXACT = ["int", "bigint", "decimal(6,2)"];

/** A plan that cannot fail: divisors are guarded, and numbers are kept small. */
export function randomPlan(seed) {
  let state = seed * 2654435761;
  const random = () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
  const pick = (items) => items[Math.floor(random() * items.length)];
  const run = (choices) => pick(choices)();
  const TYPES = Object.keys(VALUES);
  let names = 0;

  function source() {
    const schema = Object.fromEntries(TYPES.map((type) => [`k${names++}`, type]));
    const row = () =>
      Object.fromEntries(
        Object.entries(schema).map(([name, type]) => [name, random() < 0.15 ? null : pick(VALUES[type])]),
      );
    return fromRows(Array.from({ length: 14 }, row), schema);
  }

  function value(c, type, depth) {
    const columns = Object.values(c).filter((column) => column.type === type);
    if (depth === 0) return columns.length > 0 && random() < 0.85 ? pick(columns) : lit(pick(VALUES[type]), type);
    const of = (...types) => value(c, pick(types), depth - 1);
    const divisor = (kind) => ((d) => when(d.ne(0), d).otherwise(null))(of(kind));
    const small = () => of("int").mod(50);
    const own = {
      int: [
        () => small().times(small()),
        () => of("int").minus(of("string").length()),
        () => of("int").mod(divisor("int")),
        () => of("date", "timestamp")[pick(["year", "month", "day", "hour", "second", "dayOfWeek"])](),
        () => of("date").daysSince(of("timestamp")),
        () => of("string").tryCast("int").mod(1000),
        () => of("decimal(6,2)").cast("int"),
        () => of("string").split(",").size(),
      ],
      bigint: [
        () => of("bigint").quotient(divisor("int")),
        () => of("double").mod(1e6)[pick(["floor", "ceil"])](),
        () => of("timestamp").epochSeconds(),
        () => of("bigint").plus(of("int")).abs(),
      ],
      double: [
        () => of("int").dividedBy(divisor("int")),
        () => of("double").round(pick([0, 2, 4])),
        () => of("double").plus(of("decimal(6,2)")),
        () => of("double").abs().sqrt(),
        () => of("string").tryCast("double"),
      ],
      "decimal(6,2)": ["plus", "times", "dividedBy", "mod"].map(
        (name) => () =>
          of("decimal(6,2)")
            [name](divisor(pick(EXACT)))
            .mod(1000)
            .cast("decimal(6,2)"),
      ),
      string: [
        () => of("string")[pick(["upper", "lower", "trim"])](),
        () => concat(of("string"), of(...EXACT, "date", "timestamp", "boolean")),
        () => of("string").substring(2, 2),
        () => of("string").replace(of("string"), "-"),
        () => of("string").regexpReplace(/[a-z]|\s/, "<$&>"),
        () => of("string").padStart(3, "xy"),
        () => of("string").split(/[, ]/).join("|"),
        () => of("timestamp").format("yyyy/MM/dd HH"),
      ],
      boolean: [
        () => ((kind) => of(kind)[pick(["eq", "ne", "lt", "ge"])](of(kind)))(pick(TYPES)),
        () => of(...EXACT).gt(of(...EXACT)),
        () => of("boolean")[pick(["and", "or"])](of("boolean")),
        () => of(...TYPES).isNull(),
        () => of("string")[pick(["contains", "startsWith", "endsWith"])](of("string")),
        () => of("int").isIn([1, 2, null]),
      ],
      date: [
        () => of("date")[pick(["addDays", "addMonths"])](small()),
        () => of("timestamp").cast("date"),
        () => of("date").truncate(pick(["month", "week", "quarter"])),
        () => of("string").tryCast("date"),
      ],
      timestamp: [
        () => of("timestamp")[pick(["addDays", "addMonths"])](small()),
        () => of("date").cast("timestamp"),
        () => of("timestamp").truncate(pick(["second", "day", "year"])),
      ],
    }[type];
    return run([
      ...own,
      ...own,
      () => of(type).orElse(of(type)),
      () => when(of("boolean"), of(type)).otherwise(of(type)),
      () => pick([greatest, least])(of(type), of(type)),
    ]);
  }

  const named = (length, make) => Object.fromEntries(Array.from({ length }, () => [`v${names++}`, make()]));
  const any = (c, depth = 1) => value(c, pick(TYPES), depth);
  const order = (c) => any(c, 0)[pick(["asc", "desc"])]({ nulls: pick(["first", "last"]) });
  const aggregate = (c) =>
    run([
      count,
      () => value(c, pick(EXACT), 0).sum(),
      () => value(c, "decimal(6,2)", 0).avg(),
      () => any(c)[pick(["min", "max", "count", "list"])](),
    ]);
  const overRows = (c, window = { partitionBy: value(c, "boolean", 0), orderBy: order(c) }) =>
    run([
      () => pick([rowNumber, rank, denseRank])(window),
      () => any(c, 0)[pick(["lag", "lead"])](window),
      () => aggregate(c).over(pick([window, { ...window, rows: [-1, 1] }])),
    ]);

  let table = source();
  for (let i = 0; i < 4; i++) {
    const name = pick(Object.keys(table.schema).filter((key) => !table.schema[key].endsWith("[]")));
    const widen = () => table.withColumns((c) => named(4, () => any(c, 2)));
    table = run([
      widen,
      widen,
      widen,
      () => table.withColumns((c) => named(2, () => overRows(c))),
      () => table.filter((c) => value(c, "boolean", 1).orElse(true)),
      () => table.groupBy(name).aggregate((c) => named(5, () => aggregate(c))),
      () =>
        table.join(source(), {
          on: (a, b) => value(a, "int", 0).eq(value(b, "int", 0)),
          how: pick(["inner", "left", "full", "semi", "anti"]),
        }),
      () => table.union(table.sample(0.5, { seed })),
      () => table.distinct(),
      () => table.sort(order).limit(8),
    ]);
  }
  return table;
}
