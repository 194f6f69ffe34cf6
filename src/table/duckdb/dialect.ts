import { unscaledText } from "../plan/cells.ts";
import type { Call } from "../plan/expression.ts";
import { TIME_FIELDS } from "../plan/patterns.ts";
import { type DataType, digitsOf, isDecimal, isInteger, itemOf, MOST_DIGITS, type Scalar } from "../plan/types.ts";
import { type Dialect, hexOf, optionOf, type Template } from "../sql/dialect.ts";

/* Wherever DuckDB's own answer is not Spark's, the SQL here works Spark's out. A timestamp is kept without a zone, in UTC. */

const STRFTIME: Readonly<Record<string, string>> = {
  yyyy: "%Y",
  MM: "%m",
  dd: "%d",
  HH: "%H",
  mm: "%M",
  ss: "%S",
  SSS: "%g",
};

function text(value: string): string {
  return /^\w*$/.test(value) ? `'${value}'` : `decode(from_hex('${hexOf(value)}'))`;
}

/** For paths and options, where DuckDB takes no expression. */
export function quoted(value: string): string {
  return `'${value.replaceAll("'", "''")}'`;
}

const type = (of: DataType): string => of.replace("string", "varchar").toUpperCase();
const as = (value: string, to: DataType): string => `CAST(${value} AS ${type(to)})`;
const scaleOf = (of: DataType | undefined): number => digitsOf(of ?? "")?.[1] ?? 0;
const widest = (value: string, of: DataType | undefined): string =>
  `CAST(${value} AS DECIMAL(${MOST_DIGITS},${scaleOf(of)}))`;

/** Computes a value once, for a body that uses it many times. */
function using(value: string, name: string, body: string): string {
  return `list_transform([${value}], lambda ${name}: ${body})[1]`;
}

function unlessZero(a: string, b: string, result: string): string {
  return `CASE WHEN ${b} = 0 AND ${a} IS NOT NULL THEN error('division by zero') ELSE ${result} END`;
}

/** DuckDB divides decimals as doubles. This divides their digits as integers, and rounds half away from zero. */
function exactQuotient([a, aScale]: [string, number], [b, bScale]: [string, number], result: DataType): string {
  const scale = scaleOf(result);
  const shift = scale - aScale + bScale;
  const digits = (value: string, zeros: number): string =>
    `CAST(replace(CAST(${value} AS VARCHAR), '.', '') || '${"0".repeat(Math.max(zeros, 0))}' AS HUGEINT)`;
  const rounded = using(
    `[${digits(a, shift)}, ${digits(b, -shift)}]`,
    "n",
    "(n[1] + sign(n[1]) * (abs(n[2]) // 2)) // n[2]",
  );
  return as(
    `CAST(${rounded} AS DECIMAL(${MOST_DIGITS},0)) * ${widest(`'${unscaledText(1n, scale)}'`, result)}`,
    result,
  );
}

/** As Java writes it: `1.0E7`, and not `10000000.0`. */
function doubleText(value: string): string {
  const digits = "replace(m[1], '.', '')";
  const exponent = `strpos(m[1] || '.', '.') - 2 - length(${digits}) + length(ltrim(${digits}, '0')) + coalesce(CAST(m[2] AS INT), 0)`;
  const mantissa = `regexp_replace(rpad(trim(${digits}, '0'), CAST(greatest(2, length(trim(${digits}, '0'))) AS INT), '0'), '^(.)', '\\1.')`;
  const scientific = using("string_split(CAST(abs(x) AS VARCHAR), 'e')", "m", `${mantissa} || 'E' || (${exponent})`);
  return using(
    value,
    "x",
    `CASE WHEN isnan(x) THEN 'NaN' WHEN x = 0 OR (abs(x) >= 1e-3 AND abs(x) < 1e7) THEN CAST(x AS VARCHAR)
      ELSE CASE WHEN x < 0 THEN '-' ELSE '' END || CASE WHEN isinf(x) THEN 'Infinity' ELSE ${scientific} END END`,
  );
}

/** Spark rounds the digits that a double is written with, so 1.005 goes up. */
function byDigits(value: string, to: DataType): string {
  return `CASE WHEN abs(${value}) < 0.4e-${scaleOf(to)} THEN 0 ELSE ${as(`CAST(${value} AS VARCHAR)`, to)} END`;
}

function cast(value: string, from: Scalar, to: Scalar, verb: string): string {
  if (from === "string" && to === "timestamp") return `CAST(${verb}(${value} AS TIMESTAMPTZ) AS TIMESTAMP)`;
  if (to === "string" && from === "double") return doubleText(value);
  if (to === "string" && isDecimal(from)) return `regexp_replace(CAST(${value} AS VARCHAR), '^(-?)\\.', '\\10.')`;
  if (isInteger(to) && (from === "double" || isDecimal(from))) return as(`trunc(${value})`, to);
  if (from === "double" && isDecimal(to)) return as(`CASE WHEN isfinite(${value}) THEN ${byDigits(value, to)} END`, to);
  // With more digits than a double has, DuckDB's own conversion is not the nearest.
  if (to === "double" && (digitsOf(from)?.[0] ?? 0) > 15) return as(`CAST(${value} AS VARCHAR)`, to);
  return `${verb}(${value} AS ${type(to)})`;
}

function arithmetic(operator: string): Template {
  return ([a, b], { type: result, args }) => {
    const [precision = 0] = digitsOf(result) ?? [];
    // Up to 18 digits DuckDB computes in 64 bits, and would call it an overflow to need more.
    if (precision > 18) return as(`${widest(a, args[0]?.type)} ${operator} ${widest(b, args[1]?.type)}`, result);
    return precision > 0 ? as(`${a} ${operator} ${b}`, result) : `(${a} ${operator} ${b})`;
  };
}

function replacementOf({ options = [] }: Call): string {
  return text(
    options
      .slice(1)
      .map((piece) => (typeof piece === "number" ? `\\${piece}` : piece.replaceAll("\\", "\\\\")))
      .join(""),
  );
}

export const duckdb: Dialect = {
  name: "duckdb",
  identifier: (name) => `"${name.replaceAll('"', '""')}"`,
  text,
  type,
  cast,
  list: (items) => `[${items.join(", ")}]`,
  transform: (list, each) => `list_transform(${list}, lambda item: ${each("item")})`,
  explode: (list) => `unnest(${list})`,
  raise: (message) => `error(${message})`,
  search: (value, pattern) => `regexp_matches(${value}, ${text(pattern)})`,
  joins: { semi: "SEMI", anti: "ANTI" },
  stored(value, of) {
    if (of === "timestamp") return `make_timestamptz(epoch_us(${value}))`;
    return itemOf(of) === "timestamp" ? `CAST(${value} AS TIMESTAMPTZ[])` : as(value, of);
  },
  aggregate(operation, value, over, { type: result, args }) {
    if (operation === "median") return `quantile_cont(${value}, 0.5)${over}`;
    if (operation === "list")
      return `coalesce(list_sort(list(${value}) FILTER (WHERE ${value} IS NOT NULL)${over}), [])`;
    if (!isDecimal(result)) return `avg(${value})${over}`;
    return exactQuotient([`sum(${value})${over}`, scaleOf(args[0]?.type)], [`count(${value})${over}`, 0], result);
  },
  operations: {
    plus: arithmetic("+"),
    minus: arithmetic("-"),
    times: arithmetic("*"),
    dividedBy: ([a, b], { type: result, args }) =>
      unlessZero(
        a,
        b,
        isDecimal(result)
          ? exactQuotient([a, scaleOf(args[0]?.type)], [b, scaleOf(args[1]?.type)], result)
          : `${a} / ${b}`,
      ),
    quotient: ([a, b]) => unlessZero(a, b, `${a} // ${b}`),
    // The least integer has a remainder by -1, although it has no quotient.
    mod: ([a, b], { type: result }) =>
      unlessZero(a, b, as(`${a} % ${isInteger(result) ? `CASE ${b} WHEN -1 THEN 1 ELSE ${b} END` : b}`, result)),
    round: ([a], call) =>
      call.type === "double"
        ? `CASE WHEN abs(${a}) < 1e17 THEN ${as(`CAST(${byDigits(a, `decimal(38,${Number(optionOf(call))})`)} AS VARCHAR)`, "double")} ELSE ${a} END`
        : as(a, call.type),
    floor: ([a], call) => as(`floor(${a})`, call.type),
    ceil: ([a], call) => as(`ceil(${a})`, call.type),
    sqrt: ([a]) => `sqrt(CASE WHEN ${a} < 0 THEN CAST('NaN' AS DOUBLE) ELSE ${a} END)`,
    log: ([a]) => `ln(CASE WHEN ${a} > 0 THEN ${a} END)`,
    log10: ([a]) => `log10(CASE WHEN ${a} > 0 THEN ${a} END)`,
    upper: ([a]) => `upper(replace(${a}, 'ß', 'SS'))`,
    trim: ([a]) => `trim(${a}, ' ')`,
    startsWith: ([a, b]) => `starts_with(${a}, ${b})`,
    endsWith: ([a, b]) => `ends_with(${a}, ${b})`,
    matches: ([a], call) => duckdb.search(a, optionOf(call)),
    regexpReplace: ([a], call) => `regexp_replace(${a}, ${text(optionOf(call))}, ${replacementOf(call)}, 'g')`,
    regexpExtract: ([a], call) => `regexp_extract(${a}, ${text(optionOf(call))}, ${call.options?.[1]})`,
    split: ([a], call) => `string_split_regex(${a}, ${text(optionOf(call))})`,
    dayOfWeek: ([a]) => `CAST(dayofweek(${a}) + 1 AS INT)`,
    addDays: ([a, b], call) => as(`${a} + to_days(${b})`, call.type),
    addMonths: ([a, b], call) => as(`${a} + to_months(${b})`, call.type),
    daysSince: ([a, b]) => `CAST(${a} - ${b} AS INT)`,
    format: ([a], call) =>
      `strftime(CAST(${a} AS TIMESTAMP), '${optionOf(call).replace(TIME_FIELDS, (field) => STRFTIME[field] ?? "")}')`,
    epochSeconds: ([a]) => `(epoch_us(date_trunc('second', CAST(${a} AS TIMESTAMP))) // 1000000)`,
    at: ([a, b]) =>
      `CASE WHEN ${a} IS NOT NULL AND (${b} < 0 OR ${b} >= len(${a})) THEN error('index out of range') ELSE list_extract(${a}, CAST(${b} AS BIGINT) + 1) END`,
    size: ([a]) => `CAST(len(${a}) AS INT)`,
    includes: ([a, b]) => `list_contains(${a}, ${b})`,
    join: ([a], call) =>
      `CASE WHEN ${a} IS NOT NULL THEN coalesce(list_aggr(${a}, 'string_agg', ${text(optionOf(call))}), '') END`,
  },
};
