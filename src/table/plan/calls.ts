import { kindOf } from "../../text/errors.ts";
import { type Call, call, converted, type Expression, type Operation } from "./expression.ts";
import { expressionOf, type Kind, needing, unified } from "./operations.ts";
import { roundedType } from "./promotion.ts";
import { refusal, wholeNumber } from "./refusal.ts";
import { type DataType, isDecimal, isInteger } from "./types.ts";

/* The calls that families of a column's methods make, with their operands checked and converted. */

/** An operand that must be of some kind. */
export function given(kind: Kind, operand: unknown, operation: string, near?: DataType): Expression {
  return needing(kind, expressionOf(operand, near), operation);
}

export function compare(operation: Operation, ...operands: unknown[]): Call {
  return call(operation, "boolean", unified(operands, operation));
}

export function logic(operation: Operation, ...operands: unknown[]): Call {
  return call(
    operation,
    "boolean",
    operands.map((operand) => given("a boolean", operand, operation, "boolean")),
  );
}

export function maths(operation: Operation, ...operands: unknown[]): Call {
  const args = operands.map((operand) => converted(given("a number", operand, operation, "double"), "double"));
  return call(operation, "double", args);
}

export function ofText(
  operation: Operation,
  type: DataType,
  operands: unknown[],
  ...options: (string | number)[]
): Call {
  return call(
    operation,
    type,
    operands.map((operand) => given("a string", operand, operation, "string")),
    ...options,
  );
}

export function ofMoment(operation: Operation, type: DataType, moment: unknown, ...options: string[]): Call {
  return call(operation, type, [given("a date or a timestamp", moment, operation)], ...options);
}

export function whole(operation: "floor" | "ceil", operand: unknown): Expression {
  const of = given("a number", operand, operation);
  return isInteger(of.type)
    ? converted(of, "bigint")
    : call(operation, isDecimal(of.type) ? roundedType(of.type, 0) : "bigint", [of]);
}

export function shifted(operation: "addDays" | "addMonths", moment: unknown, amount: unknown): Call {
  const of = given("a date or a timestamp", moment, operation);
  return call(operation, of.type, [of, converted(given("an integer", amount, operation, "int"), "int")]);
}

export function plainText(text: unknown, what: string): string {
  if (typeof text === "string") return text;
  throw refusal(`${what} must be text, but is ${kindOf(text)}`);
}

export function padded(operation: "padStart" | "padEnd", text: unknown, length: number, fill: string): Call {
  return ofText(
    operation,
    "string",
    [text],
    wholeNumber(length, "the length", 1, 10_000),
    plainText(fill, "the fill") || " ",
  );
}
