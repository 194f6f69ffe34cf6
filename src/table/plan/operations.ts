import {
  type Aggregate,
  type Call,
  call,
  constant,
  converted,
  type Expression,
  holds,
  isAggregate,
  mentionOf,
} from "./expression.ts";
import { type Arithmetic, commonType, decimalResult, digitsAsDecimal } from "./promotion.ts";
import { refusal } from "./refusal.ts";
import { type DataType, decimal, isDecimal, isInteger, isNumeric, isTemporal, itemOf } from "./types.ts";

/* The checks that the compiler makes too. They are made again because pipelines run without being type-checked. */

const KINDS = {
  "a boolean": (type: DataType): boolean => type === "boolean",
  "a string": (type: DataType): boolean => type === "string",
  "a number": isNumeric,
  "an integer": isInteger,
  "a date or a timestamp": isTemporal,
  "a list": (type: DataType): boolean => itemOf(type) !== undefined,
  "a list of strings": (type: DataType): boolean => type === "string[]",
  "a value that is not a list": (type: DataType): boolean => itemOf(type) === undefined,
};

export type Kind = keyof typeof KINDS;

export function needing(kind: Kind, expression: Expression, operation: string): Expression {
  if (KINDS[kind](expression.type)) return expression;
  throw refusal(
    `${operation} needs ${kind}, but ${mentionOf(expression)} is of type ${expression.type}`,
    "Check the schema, or use cast.",
  );
}

/** Marks what has been made an expression, among operands that may be plain values. */
export class Operand {
  readonly expression: Expression;

  constructor(expression: Expression) {
    this.expression = expression;
  }
}

export function expressionOf(operand: unknown, near?: DataType): Expression {
  return operand instanceof Operand ? operand.expression : constant(operand, near);
}

/** Some operands, all brought to one type. */
export function unified(operands: readonly unknown[], operation: string): [Expression, ...Expression[]] {
  if (operands.length === 0) throw refusal(`${operation} needs at least one value`);
  const near = expressionOf(
    operands.find((each) => each instanceof Operand) ?? operands.find((each) => each !== null) ?? null,
  );
  const expressions = operands.map((operand) => expressionOf(operand, near.type));
  const type = expressions.reduce((sofar, { type }) => {
    const common = commonType(sofar, type);
    if (common) return common;
    throw refusal(`${operation} cannot mix ${sofar} and ${type}`, `Check the type of ${mentionOf(near)}, or use cast.`);
  }, near.type);
  return expressions.map((expression) => converted(expression, type)) as [Expression, ...Expression[]];
}

export function arithmetic(operation: Arithmetic, left: Expression, operand: unknown): Call {
  const both = [left, expressionOf(operand, left.type)].map((side) => needing("a number", side, operation));
  const [a, b] = both as [Expression, Expression];
  const common = commonType(a.type, b.type) as DataType;
  if (isDecimal(common)) {
    const args = both.map((side) => converted(side, decimal(...digitsAsDecimal(side.type))));
    return call(operation, decimalResult(operation, a.type, b.type), args);
  }
  const type = operation === "dividedBy" ? "double" : common;
  return call(operation, type, [converted(a, type), converted(b, type)]);
}

function canCast(from: DataType, to: DataType): boolean {
  if (itemOf(from) || itemOf(to)) return false;
  if (from === "string" || to === "string") return true;
  if (from === "boolean" || to === "boolean") return isInteger(from) || isInteger(to);
  return isNumeric(from) === isNumeric(to);
}

export function cast(operation: "cast" | "tryCast", from: Expression, to: DataType): Expression {
  if (from.type === to) return from;
  if (operation === "tryCast") needing("a string", from, operation);
  if (canCast(from.type, to)) return call(operation, to, [from]);
  throw refusal(`${from.type} cannot be cast to ${to}`);
}

export function assertPlain(expression: Expression, where: string, hint?: string): Expression {
  if (!holds(expression, (part) => part.op === "over" || isAggregate(part))) return expression;
  throw refusal(`an aggregate or a window cannot stand in ${where}`, hint ?? "Make it a column first, and use that.");
}

export function aggregate(operation: Aggregate, type: DataType, of: Expression): Call {
  return call(operation, type, [assertPlain(of, "another aggregate")]);
}
