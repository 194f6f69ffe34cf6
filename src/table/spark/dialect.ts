import type { Call } from "../plan/expression.ts";
import { type DataType, isDecimal, itemOf } from "../plan/types.ts";
import { type Dialect, hexOf, optionOf, type Template } from "../sql/dialect.ts";

function text(value: string): string {
  return /^\w*$/.test(value) ? `'${value}'` : `CAST(X'${hexOf(value)}' AS STRING)`;
}

function type(of: DataType): string {
  const item = itemOf(of);
  return item ? `ARRAY<${type(item)}>` : of.toUpperCase();
}

const as = (value: string, to: DataType): string => `CAST(${value} AS ${type(to)})`;
const infix =
  (operator: string): Template =>
  ([a, b], call) =>
    as(`${a} ${operator} ${b}`, call.type);

/** Spark would turn a double that no bigint holds into the nearest that there is. The cast fails instead. */
function whole(name: string): Template {
  return ([a], call) =>
    isDecimal(call.type) ? as(`${name}(${a})`, call.type) : `IF(abs(${a}) < 9e18, ${name}(${a}), CAST(${a} AS BIGINT))`;
}

/** Java reads on after `$1` for more digits, so text is escaped whatever it is. */
function replacementOf({ options = [] }: Call): string {
  return text(
    options
      .slice(1)
      .map((piece) => (typeof piece === "number" ? `$${piece}` : piece.replace(/[\\$\d]/g, "\\$&")))
      .join(""),
  );
}

/** RE2 folds the case of all letters, and Java only when told to. */
const patternOf = (source: string): string => text(source.replace(/^\(\?i\)/, "(?iu)"));

export const spark: Dialect = {
  name: "spark",
  identifier: (name) => `\`${name.replaceAll("`", "``")}\``,
  text,
  type,
  cast: (value, _, to, verb) => `${verb}(${value} AS ${type(to)})`,
  list: (items) => `array(${items.join(", ")})`,
  transform: (list, each) => `transform(${list}, item -> ${each("item")})`,
  explode: (list) => `explode(${list})`,
  raise: (message) => `raise_error(${message})`,
  search: (value, pattern) => `rlike(${value}, ${patternOf(pattern)})`,
  joins: { semi: "LEFT SEMI", anti: "LEFT ANTI" },
  stored: as,
  aggregate(operation, value, over, call) {
    if (operation === "list") return `sort_array(collect_list(${value})${over})`;
    return as(operation === "avg" ? `avg(${value})${over}` : `percentile(${value}, 0.5)${over}`, call.type);
  },
  operations: {
    plus: infix("+"),
    minus: infix("-"),
    times: infix("*"),
    dividedBy: infix("/"),
    quotient: infix("div"),
    mod: infix("%"),
    round: ([a], call) => as(`round(${a}, ${optionOf(call)})`, call.type),
    floor: whole("floor"),
    ceil: whole("ceil"),
    sqrt: ([a]) => `sqrt(${a})`,
    log: ([a]) => `ln(${a})`,
    log10: ([a]) => `log10(${a})`,
    upper: ([a]) => `upper(${a})`,
    trim: ([a]) => `trim(${a})`,
    startsWith: ([a, b]) => `startswith(${a}, ${b})`,
    endsWith: ([a, b]) => `endswith(${a}, ${b})`,
    matches: ([a], call) => spark.search(a, optionOf(call)),
    regexpReplace: ([a], call) => `regexp_replace(${a}, ${patternOf(optionOf(call))}, ${replacementOf(call)})`,
    regexpExtract: ([a], call) => `regexp_extract(${a}, ${patternOf(optionOf(call))}, ${call.options?.[1]})`,
    split: ([a], call) => `split(${a}, ${patternOf(optionOf(call))})`,
    dayOfWeek: ([a]) => `dayofweek(${a})`,
    addDays: ([a, b], call) => (call.type === "date" ? `date_add(${a}, ${b})` : `(${a} + make_dt_interval(${b}))`),
    addMonths: ([a, b]) => `(${a} + make_ym_interval(0, ${b}))`,
    daysSince: ([a, b]) => `datediff(${a}, ${b})`,
    format: ([a], call) => `date_format(${a}, ${text(optionOf(call).replace(/T+/g, "'$&'"))})`,
    epochSeconds: ([a]) => `unix_seconds(CAST(${a} AS TIMESTAMP))`,
    at: ([a, b]) => `(${a})[${b}]`,
    size: ([a]) => `array_size(${a})`,
    includes: ([a, b]) => `array_contains(filter(${a}, item -> item IS NOT NULL), ${b})`,
    join: ([a], call) => `array_join(${a}, ${text(optionOf(call))})`,
  },
};
