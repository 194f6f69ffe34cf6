import type { Step } from "../steps/step.ts";
import type { Cell, DataType, Decimal, Integer, Numeric, Temporal } from "./plan/types.ts";

/* What the compiler knows of expressions. Nothing here exists at run time. */

/** A column, as far as its type goes. */
export interface Typed<out T> {
  readonly type: T;
  readonly expression: object;
}

/** The plain values that can stand for a `T`. */
export type Plain<T> = T extends `${infer Item}[]`
  ? readonly (Plain<Item> | null)[]
  : T extends Decimal
    ? number | bigint | string
    : T extends Numeric
      ? number | bigint
      : T extends Temporal
        ? string | Date
        : Cell<T>;

type Family<T> = T extends Numeric ? Numeric : T extends Temporal ? Temporal : T;

/** What can stand beside a column of type `T`: a column, a plain value, or a step that gives one. */
export type Like<T> = Typed<Family<T>> | Plain<T> | Step<Plain<T> | null> | null;

export type Value =
  Typed<DataType> | boolean | number | bigint | string | Date | Step<boolean | number | bigint | string | Date>;

type OfNumber<N extends number> = number extends N ? "int" | "double" : `${N}` extends `${bigint}` ? "int" : "double";

/** The type of a column or of a plain value. */
export type TypeOf<V> =
  V extends Typed<infer T>
    ? T
    : V extends Step<infer Given>
      ? TypeOf<Given>
      : V extends number
        ? OfNumber<V>
        : V extends bigint
          ? "bigint"
          : V extends string
            ? "string"
            : V extends boolean
              ? "boolean"
              : V extends Date
                ? "timestamp"
                : never;

type Wider<A, B> = A extends Numeric
  ? "double" extends A | B
    ? "double"
    : A extends Decimal
      ? Decimal
      : B extends Decimal
        ? Decimal
        : B extends "bigint"
          ? "bigint"
          : A
  : B extends "timestamp"
    ? "timestamp"
    : A;

/** The type that a `T` and a value have in common. */
export type Common<T, V> = V extends null
  ? T
  : V extends Typed<infer U>
    ? Wider<T, U>
    : T extends Decimal
      ? Decimal
      : TypeOf<V> extends infer U
        ? U extends unknown
          ? Wider<T, U>
          : never
        : never;

export type Fractional<T> = T extends Decimal ? Decimal : "double";
export type Summed<T> = T extends Integer ? "bigint" : Fractional<T>;
export type Whole<T> = T extends Decimal ? Decimal : "bigint";
export type Item<T> = T extends `${infer Each extends DataType}[]` ? Each : never;

/** Shows a schema as one record in editors and messages. */
export type Flat<S> = { readonly [Name in keyof S]: S[Name] } & {};
export type TypesOf<Values> = { readonly [Name in keyof Values]: TypeOf<Values[Name]> };
export type Merged<S, Added> = Flat<Omit<S, keyof Added> & Added>;
