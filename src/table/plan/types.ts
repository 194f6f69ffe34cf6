import { isRecord } from "../../steps/all.ts";
import { kindOf } from "../../text/errors.ts";
import { suggest } from "../../text/suggest.ts";
import { refusal } from "./refusal.ts";

export type Decimal = `decimal(${number},${number})`;
export type Integer = "int" | "bigint";
export type Numeric = Integer | "double" | Decimal;
export type Temporal = "date" | "timestamp";
export type Scalar = "boolean" | "string" | Numeric | Temporal;
export type List = `${Scalar}[]`;

/** The type of a column. Any column may hold nulls. */
export type DataType = Scalar | List;

/** The type of each column, by its name. */
export type Schema = Readonly<Record<string, DataType>>;

/** What a cell is in JavaScript. A decimal is its digits, and a date is `YYYY-MM-DD`. */
export type Cell<T> = T extends `${infer Item}[]`
  ? (Cell<Item> | null)[]
  : T extends "boolean"
    ? boolean
    : T extends "int" | "double"
      ? number
      : T extends "bigint"
        ? bigint
        : T extends "timestamp"
          ? Date
          : string;

/** One row of a table. */
export type Row<S> = { -readonly [Name in keyof S]: Cell<S[Name]> | null };

/** A schema in order, which a record does not keep for names that are numbers. */
export type Fields = readonly (readonly [name: string, type: DataType])[];

export const MOST_DIGITS = 38;
const MOST_COLUMNS = 10_000;
const NAMED = ["boolean", "int", "bigint", "double", "string", "date", "timestamp"];

export function itemOf(type: DataType): Scalar | undefined {
  return type.endsWith("[]") ? (type.slice(0, -2) as Scalar) : undefined;
}

export function digitsOf(type: string): [precision: number, scale: number] | undefined {
  const match = /^decimal\((\d+),(\d+)\)$/.exec(type);
  return match ? [Number(match[1]), Number(match[2])] : undefined;
}

export function decimal(precision: number, scale: number): Decimal {
  return `decimal(${precision},${scale})`;
}

export const isDecimal = (type: DataType): type is Decimal => digitsOf(type) !== undefined;
export const isInteger = (type: DataType): type is Integer => type === "int" || type === "bigint";
export const isNumeric = (type: DataType): type is Numeric => isInteger(type) || type === "double" || isDecimal(type);
export const isTemporal = (type: DataType): type is Temporal => type === "date" || type === "timestamp";

/** Checks a type that the user wrote. */
export function readType(given: unknown, of: string): DataType {
  if (typeof given !== "string") throw refusal(`the type of ${of} must be text such as "int", but is ${kindOf(given)}`);
  const type = given.replaceAll(" ", "");
  const scalar = type.replace(/\[\]$/, "");
  const [precision = 0, scale = 0] = digitsOf(scalar) ?? [];
  if (NAMED.includes(scalar) || (precision >= 1 && precision <= MOST_DIGITS && scale <= precision))
    return type as DataType;
  throw refusal(
    `${of} has the unknown type "${given}"`,
    scalar.startsWith("decimal")
      ? `Write decimal(10,2): up to ${MOST_DIGITS} digits, and then how many of them follow the point.`
      : suggest(scalar, [...NAMED, "decimal(10,2)"]),
  );
}

export function readSchema(schema: unknown): Fields {
  if (!isRecord(schema))
    throw refusal(`a schema must be a record, but is ${kindOf(schema)}`, 'Write { name: "string", age: "int" }.');
  return checkedNames(Object.entries(schema).map(([name, type]) => [name, readType(type, `the column "${name}"`)]));
}

/** Parquet readers do not tell names apart by case, so neither does a table. */
export function checkedNames(fields: Fields): Fields {
  if (fields.length === 0) throw refusal("a table needs at least one column");
  if (fields.length > MOST_COLUMNS) throw refusal(`a table can have at most ${MOST_COLUMNS} columns`);
  const seen = new Map<string, string>();
  for (const [name] of fields) {
    if (name === "" || name === "__proto__" || /\p{Cc}|\p{Cs}/u.test(name))
      throw refusal(`${JSON.stringify(name)} cannot be the name of a column`);
    const other = seen.get(name.toLowerCase());
    if (other !== undefined) {
      const problem =
        other === name ? `two columns are named "${name}"` : `"${other}" and "${name}" differ only in case`;
      throw refusal(problem, "Rename one of the columns.");
    }
    seen.set(name.toLowerCase(), name);
  }
  return fields;
}

export function typeOf(name: unknown, fields: Fields): DataType {
  if (typeof name !== "string") throw refusal(`a column's name must be text, but is ${kindOf(name)}`);
  const found = fields.find(([other]) => other === name);
  if (found) return found[1];
  throw refusal(`there is no column "${name}"`, suggest(name, namesOf(fields)));
}

export function namesOf(fields: Fields): string[] {
  return fields.map(([name]) => name);
}
