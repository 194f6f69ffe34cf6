import {
  describe,
  type Fields,
  faultAt,
  isShape,
  numberedIn,
  type Shape,
  type Spot,
  type Tree,
  textAt,
} from "./tree.ts";

/** Past these, substitutions have run away. */
export const LARGEST = { text: 16 << 20, values: 1_000_000 };

/** What a key holds when it is given `newer` after `older`. */
export function merge(older: Tree | undefined, newer: Tree): Tree {
  if (!older || newer.kind === "scalar" || newer.kind === "list" || (newer.kind === "object" && newer.isFinal))
    return newer;
  // Each layer must have all the earlier ones below it, since that is what it sees when it refers to its own key.
  if (newer.kind === "layers") return merge(merge(older, newer.older), newer.newer);
  if (newer.kind !== "object" || !isShape(older)) return { kind: "layers", older, newer, at: newer.at };
  if (older.kind !== "object") return { ...newer, isFinal: true };
  const fields = new Map(older.fields);
  mergeInto(fields, newer);
  return { ...older, fields };
}

export function mergeInto(fields: Map<string, Tree>, newer: Fields): void {
  for (const [key, value] of newer.fields) fields.set(key, merge(fields.get(key), value));
}

/** An object with numbers for keys, as a properties file writes a list, is one where a list is wanted. */
function asList(shape: Shape): Shape {
  const items = shape.kind === "object" ? numberedIn([...shape.fields]) : [];
  return items.length > 0 ? { kind: "list", items, at: shape.at } : shape;
}

/** Joins values that stand side by side. Spaces count only in text. */
export function concatenate(given: readonly (Shape | string)[], at: Spot): Shape | undefined {
  const hasList = given.some((part) => typeof part !== "string" && part.kind === "list");
  const parts = hasList ? given.map((part) => (typeof part === "string" ? part : asList(part))) : given;
  const shapes = parts.filter((part) => typeof part !== "string");
  const [first] = shapes;
  const odd = shapes.find(({ kind }) => kind !== first?.kind);
  if (first && odd)
    throw faultAt(
      { at },
      `${describe(first)} cannot be joined with ${describe(odd)}`,
      "Is a comma or a line break missing?",
    );
  if (first?.kind === "object") return shapes.reduce((older, newer) => merge(older, newer) as Shape);
  if (parts.length <= 1) return typeof parts[0] === "string" ? textAt(parts[0], at) : first;
  const size = shapes.reduce(
    (sum, shape) =>
      sum + (shape.kind === "list" ? shape.items.length : shape.kind === "scalar" ? shape.text.length : 0),
    0,
  );
  if (size > (first?.kind === "list" ? LARGEST.values : LARGEST.text))
    throw faultAt({ at }, "this value grows too large", "Check its substitutions.");
  if (first?.kind === "list")
    return { kind: "list", items: shapes.flatMap((shape) => (shape.kind === "list" ? shape.items : [])), at };
  return textAt(
    parts.reduce<string>(
      (text, part) => text + (typeof part === "string" ? part : part.kind === "scalar" ? part.text : ""),
      "",
    ),
    at,
  );
}
