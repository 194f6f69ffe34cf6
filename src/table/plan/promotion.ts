import {
  type DataType,
  type Decimal,
  decimal,
  digitsOf,
  isDecimal,
  isNumeric,
  isTemporal,
  MOST_DIGITS,
} from "./types.ts";

/* The types that results have. These are Spark's rules, which DuckDB is made to follow. */

const LEAST_SCALE = 6;

/** As a decimal, an integer has as many digits as its type may need. */
export function digitsAsDecimal(type: DataType): [precision: number, scale: number] {
  return digitsOf(type) ?? [type === "int" ? 10 : 20, 0];
}

/** The one type that holds the values of two, if there is one. */
export function commonType(a: DataType, b: DataType): DataType | undefined {
  if (a === b) return a;
  if (isTemporal(a) && isTemporal(b)) return "timestamp";
  if (!isNumeric(a) || !isNumeric(b)) return undefined;
  if (a === "double" || b === "double") return "double";
  if (!isDecimal(a) && !isDecimal(b)) return "bigint";
  const [[p1, s1], [p2, s2]] = [digitsAsDecimal(a), digitsAsDecimal(b)];
  const whole = Math.max(p1 - s1, p2 - s2);
  const scale = Math.min(Math.max(s1, s2), MOST_DIGITS - whole);
  return decimal(whole + scale, scale);
}

/** A result that would need too many digits gives up some of those after the point. */
function fitted(whole: number, scale: number): Decimal {
  if (whole + scale <= MOST_DIGITS) return decimal(whole + scale, scale);
  return decimal(MOST_DIGITS, Math.max(MOST_DIGITS - whole, Math.min(scale, LEAST_SCALE)));
}

export type Arithmetic = "plus" | "minus" | "times" | "dividedBy" | "mod";

export function decimalResult(operation: Arithmetic, a: DataType, b: DataType): Decimal {
  const [[p1, s1], [p2, s2]] = [digitsAsDecimal(a), digitsAsDecimal(b)];
  if (operation === "times") return fitted(p1 - s1 + p2 - s2 + 1, s1 + s2);
  if (operation === "dividedBy") return fitted(p1 - s1 + s2, Math.max(LEAST_SCALE, s1 + p2 + 1));
  if (operation === "mod") return fitted(Math.min(p1 - s1, p2 - s2), Math.max(s1, s2));
  return fitted(Math.max(p1 - s1, p2 - s2) + 1, Math.max(s1, s2));
}

const capped = (precision: number, scale: number): Decimal =>
  decimal(Math.min(precision, MOST_DIGITS), Math.min(scale, MOST_DIGITS));

export function sumType(type: DataType): DataType {
  const digits = digitsOf(type);
  return digits ? capped(digits[0] + 10, digits[1]) : type === "double" ? "double" : "bigint";
}

export function averageType(type: DataType): DataType {
  const digits = digitsOf(type);
  return digits ? capped(digits[0] + 4, digits[1] + 4) : "double";
}

export function roundedType(type: DataType, places: number): DataType {
  const [precision, scale] = digitsOf(type) ?? [];
  if (precision === undefined || scale === undefined) return type;
  return capped(precision - scale + 1 + Math.min(scale, places), Math.min(scale, places));
}
