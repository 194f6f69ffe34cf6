import { merge } from "./merge.ts";
import type { Resolver } from "./resolve.ts";
import type { Reference, Tree } from "./tree.ts";

/* Two ways to make a part of a tree fit to be written to another file, with its substitutions still open. */

function partsOf(tree: Tree): readonly Tree[] {
  if (tree.kind === "object") return [...tree.fields.values()];
  if (tree.kind === "layers") return [tree.older, tree.newer];
  if (tree.kind === "concatenation") return tree.parts.filter((part) => typeof part !== "string");
  return tree.kind === "list" ? tree.items : tree.kind === "link" ? [tree.target] : [];
}

function withParts(tree: Tree, change: (part: Tree, key?: string) => Tree): Tree {
  switch (tree.kind) {
    case "object":
      return { ...tree, fields: new Map(Array.from(tree.fields, ([key, value]) => [key, change(value, key)])) };
    case "list":
      return { ...tree, items: tree.items.map((item) => change(item)) };
    case "concatenation":
      return { ...tree, parts: tree.parts.map((part) => (typeof part === "string" ? part : change(part))) };
    case "layers":
      return merge(change(tree.older), change(tree.newer));
    default:
      return tree.kind === "link" ? change(tree.target) : tree;
  }
}

/** Gives each reference of an included file the one path that it turns out to mean in `resolver`'s tree. */
export function anchored(tree: Tree, resolver: Resolver): Tree {
  if (tree.kind !== "reference") return withParts(tree, (part) => anchored(part, resolver));
  const inner = [...tree.prefix, ...tree.path];
  return { ...tree, prefix: [], path: resolver.treeAt(inner) ? inner : tree.path };
}

/**
 * Fills in the references that `resolver`'s tree can answer, and leaves the others. A `+=` stays open too, and counts from
 * `tree`, so that it adds to whatever `tree` is laid over.
 */
export function detached(tree: Tree, resolver: Resolver): Tree {
  const answers = ({ path, prefix }: Reference): boolean =>
    Boolean(resolver.treeAt(path) ?? resolver.treeAt([...prefix, ...path]));
  const isOpen = (part: Tree, hasPath: boolean): boolean =>
    part.kind === "reference"
      ? (hasPath && part.isEarlier) || !answers(part)
      : partsOf(part).some((inner) => isOpen(inner, hasPath && part.kind !== "list"));
  // What is in a list has no path.
  const detach = (part: Tree, path: readonly string[] | undefined): Tree => {
    if (part.kind === "reference" && part.isEarlier && path) return { ...part, path };
    const known = (isOpen(part, path !== undefined) ? undefined : resolver.shapeOf(part)) ?? part;
    if (known.kind === "reference") return { ...known, prefix: [] };
    const above = known.kind === "list" ? undefined : path;
    return withParts(known, (inner, key) => detach(inner, above && key !== undefined ? [...above, key] : above));
  };
  return detach(tree, []);
}
