import { kindOf } from "../../text/errors.ts";
import { type DataType, type Decimal, digitsOf, isDecimal, itemOf, type Scalar } from "./types.ts";

/** A value in the one spelling that both engines cast alike. Literals and rows travel as this. */
export type Canonical = string | null | readonly (string | null)[];

/** A value that its column cannot hold. The message reads on from "the column x". */
export class Misfit extends Error {
  readonly hint: string | undefined;

  constructor(message: string, hint?: string) {
    super(message);
    this.hint = hint;
  }
}

const NUMBER = "[+-]?([0-9]+\\.?[0-9]*|\\.[0-9]+)";
const DATE = "([0-9]{4})-([0-9]{1,2})-([0-9]{1,2})";
const TIME =
  "([01][0-9]|2[0-3]):([0-5][0-9])(?::([0-5][0-9])(?:\\.([0-9]{1,9}))?(Z|[+-]1[0-7]|[+-]0[0-9]|[+-](?:0[0-9]|1[0-7]):?[0-5][0-9])?)?";

/** What text must look like to be read as a type, in syntax that JavaScript, RE2 and Java share. */
export function grammarOf(type: Scalar): string {
  if (type === "int" || type === "bigint") return "[+-]?[0-9]+";
  if (type === "double")
    return `${NUMBER}([eE][+-]?[0-9]{1,2}|[eE][+-]?[0-2][0-9]{2}|[eE][+-]?30[0-7])?|[+-]?(Infinity|[iI]nf)|NaN|nan`;
  if (type === "boolean") return "[tT](rue|RUE)?|[fF](alse|ALSE)?|[yY](es|ES)?|[nN][oO]?|0|1";
  if (type === "date") return DATE;
  return type === "timestamp" ? `${DATE}(?:[ T]${TIME})?` : NUMBER;
}

const patterns = new Map<Scalar, RegExp>();
const ANY_NUMBER = new RegExp(`^${NUMBER}([eE][+-]?[0-9]{1,3})?$`);

function patternOf(type: Scalar): RegExp {
  if (!patterns.has(type)) patterns.set(type, new RegExp(`^(?:${grammarOf(type)})$`));
  return patterns.get(type) as RegExp;
}

/** Rounds half away from zero, as a cast does. */
function decimalText(text: string, type: Decimal): string | undefined {
  const [precision, scale] = digitsOf(type) as [number, number];
  const [mantissa = "", exponent = "0"] = text.toLowerCase().split("e");
  const [whole = "", fraction = ""] = mantissa.replace(/^[+-]/, "").split(".");
  const shift = scale + Number(exponent) - fraction.length;
  const [digits, unit] = [BigInt(whole + fraction), 10n ** BigInt(Math.abs(shift))];
  const unscaled = shift >= 0 ? digits * unit : (digits + unit / 2n) / unit;
  return unscaled < 10n ** BigInt(precision)
    ? unscaledText(text.startsWith("-") ? -unscaled : unscaled, scale)
    : undefined;
}

export function unscaledText(unscaled: bigint, scale: number): string {
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, "0");
  const point = digits.length - scale;
  return `${unscaled < 0n ? "-" : ""}${digits.slice(0, point)}${scale > 0 ? "." : ""}${digits.slice(point)}`;
}

function momentText(match: RegExpExecArray, type: Scalar): string | undefined {
  const [, year, month = "", day = "", hour = "00", minute = "00", second = "00", fraction = "", zone = "Z"] = match;
  const date = `${year}-${month.padStart(2, "0")}-${day.padStart(2, "0")}`;
  if (!new Date(date).toJSON()?.startsWith(date)) return undefined;
  if (type === "date") return date;
  const offset = zone === "Z" ? zone : `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : "00"}`;
  const utc = new Date(`${date}T${hour}:${minute}:${second}${offset}`).toJSON();
  return /^\d/.test(utc) ? `${utc.slice(0, 19)}.${fraction.padEnd(6, "0").slice(0, 6)}` : undefined;
}

/** Reads text as a type, or gives nothing if it is not one. */
export function fromText(text: string, type: Scalar): string | undefined {
  if (type === "string") return text;
  if ((type === "double" || isDecimal(type)) && ANY_NUMBER.test(text))
    return type === "double" ? doubleText(Number(text)) : decimalText(text, type);
  const match = patternOf(type).exec(text);
  if (!match) return undefined;
  if (type === "double") return /nan/i.test(text) ? "NaN" : text.startsWith("-") ? "-Infinity" : "Infinity";
  if (type === "boolean") return String(/^[ty1]/i.test(text));
  if (type === "date" || type === "timestamp") return momentText(match, type);
  const integer = BigInt(text);
  return BigInt.asIntN(type === "int" ? 32 : 64, integer) === integer ? String(integer) : undefined;
}

function doubleText(value: number): string {
  return Object.is(value, -0) ? "-0.0" : String(value);
}

export function misfit(value: unknown, type: DataType, hint?: string): Misfit {
  const text =
    typeof value === "string" ? JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value) : undefined;
  const shown = text ?? (typeof value === "object" || typeof value === "function" ? kindOf(value) : String(value));
  return new Misfit(`is of type ${type}, and cannot hold ${shown}`, hint);
}

function scalarFrom(value: unknown, type: Scalar): string | undefined {
  if (type === "string") return typeof value === "string" && value.isWellFormed() ? value : undefined;
  if (type === "boolean") return typeof value === "boolean" ? String(value) : undefined;
  if (type === "date" || type === "timestamp") {
    const text = value instanceof Date ? value.toJSON()?.slice(0, type === "date" ? 10 : undefined) : value;
    return typeof text === "string" ? fromText(text, type) : undefined;
  }
  if (typeof value === "number") {
    if (type === "double") return doubleText(value);
    if (type === "int") return (value | 0) === value ? String(value) : undefined;
    return type === "bigint" && !Number.isSafeInteger(value) ? undefined : fromText(String(value), type);
  }
  return typeof value === "bigint" || (typeof value === "string" && isDecimal(type))
    ? fromText(String(value), type)
    : undefined;
}

/** Converts a scalar, or each item of a list. Throws a {@link Misfit} where `convert` gives nothing. */
function canonicalBy(
  value: unknown,
  type: DataType,
  convert: (value: unknown, type: Scalar) => string | undefined,
): Canonical {
  if (value === null || value === undefined) return null;
  const item = itemOf(type);
  if (item && Array.isArray(value)) return value.map((each) => canonicalBy(each, item, convert) as string | null);
  const text = item ? undefined : convert(value, type as Scalar);
  if (text !== undefined) return text;
  const isSpelt =
    !item && typeof value === "string" && type !== "string" && fromText(value, type as Scalar) !== undefined;
  throw misfit(value, type, isSpelt ? "It is text. Convert it, or give its sheet a schema that does." : undefined);
}

/** For a value from the user's code. */
export function canonical(value: unknown, type: DataType): Canonical {
  return canonicalBy(value, type, scalarFrom);
}

/** For a value from JSON or a database, where text may stand for any type and any scalar for text. */
export function canonicalLoosely(value: unknown, type: DataType): Canonical {
  return canonicalBy(value, type, (scalar, wanted) =>
    typeof scalar === "object" ? scalarFrom(scalar, wanted) : fromText(String(scalar).toWellFormed(), wanted),
  );
}

const DAY = 86_400_000;

export function dateText(days: number): string {
  return new Date(days * DAY).toISOString().slice(0, -14);
}

/** A `Date` has no room for what is finer than a millisecond. */
export function instantOf(micros: bigint): Date {
  return new Date(Number(micros / 1000n) - (micros % 1000n < 0n ? 1 : 0));
}
