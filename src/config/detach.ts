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

function withParts(tree: Tree, change: (part: Tree) => Tree): Tree {
  switch (tree.kind) {
    case "object":
      return { ...tree, fields: new Map(Array.from(tree.fields, ([key, value]) => [key, change(value)])) };
    case "list":
      return { ...tree, items: tree.items.map(change) };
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

/** Fills in the references that `resolver`'s tree can answer, and leaves the others. */
export function detached(tree: Tree, resolver: Resolver): Tree {
  const isOpen = (part: Tree): boolean => (part.kind === "reference" ? !answers(part) : partsOf(part).some(isOpen));
  const answers = ({ path, prefix }: Reference): boolean =>
    Boolean(resolver.treeAt(path) ?? resolver.treeAt([...prefix, ...path]));
  const detach = (part: Tree): Tree => {
    const shape = isOpen(part) ? undefined : resolver.shapeOf(part);
    return part.kind === "reference" && !shape ? { ...part, prefix: [] } : withParts(shape ?? part, detach);
  };
  return detach(tree);
}
