import type { UserError } from "../text/errors.ts";
import type { SourceText } from "../text/source-text.ts";

/** Where a value is written. */
export interface Spot {
  readonly source: SourceText;
  readonly offset: number;
}

interface Written {
  readonly at: Spot;
}

export interface Scalar extends Written {
  readonly kind: "scalar";
  readonly value: string | number | boolean | null;
  /** As it reads in a concatenation, where `1.10` is not `1.1`. */
  readonly text: string;
}

export interface Fields extends Written {
  readonly kind: "object";
  readonly fields: ReadonlyMap<string, Tree>;
  /** It took the place of something that was no object, so nothing earlier shows through it. */
  readonly isFinal?: boolean;
}

interface List extends Written {
  readonly kind: "list";
  readonly items: readonly Tree[];
}

/** `${path}`. In an included file it is tried below `prefix` first. */
export interface Reference extends Written {
  readonly kind: "reference";
  readonly path: readonly string[];
  readonly prefix: readonly string[];
  readonly isOptional: boolean;
  /** It is the half of a `+=` that stands for what the key held before. */
  readonly isEarlier?: boolean;
}

/** Values side by side, of which one is a reference. A string is the space between two. */
interface Concatenation extends Written {
  readonly kind: "concatenation";
  readonly parts: readonly (Tree | string)[];
}

/** Two values of one key, which cannot be merged until their references are resolved. */
export interface Layers extends Written {
  readonly kind: "layers";
  readonly older: Tree;
  readonly newer: Tree;
}

/** A value that a reference brought here. It is worked out where it is written. */
interface Link extends Written {
  readonly kind: "link";
  readonly target: Tree;
}

/** A value whose kind is known, though what it holds may have references. */
export type Shape = Scalar | Fields | List;
export type Tree = Shape | Reference | Concatenation | Layers | Link;

export function isShape(tree: Tree): tree is Shape {
  return tree.kind === "scalar" || tree.kind === "object" || tree.kind === "list";
}

export function textAt(text: string, at: Spot): Scalar {
  return { kind: "scalar", value: text, text, at };
}

/** An object that has `value` at a path. */
export function nested(path: readonly string[], value: Tree): Tree {
  return path.reduceRight<Tree>(
    (inner, key) => ({ kind: "object", fields: new Map([[key, inner]]), at: value.at }),
    value,
  );
}

export function faultAt({ at }: Written, problem: string, hint?: string): UserError {
  return at.source.error(at.offset, problem, hint);
}

export function describe(shape: Shape): string {
  if (shape.kind !== "scalar") return shape.kind === "list" ? "a list" : "an object";
  return typeof shape.value === "string" ? "text" : shape.text;
}

/** The values whose keys are numbers, in the order of those. */
export function numberedIn<T>(entries: readonly (readonly [key: string, value: T])[]): T[] {
  const numbered = entries.filter(([key]) => /^\d+$/.test(key));
  return numbered.sort(([a], [b]) => Number(a) - Number(b)).map(([, value]) => value);
}
