import type { Fields, Reference, Tree } from "./tree.ts";

export function renderPath(path: readonly string[]): string {
  return path.map((key) => (/^[A-Za-z_][\w-]*$/.test(key) && key !== "include" ? key : JSON.stringify(key))).join(".");
}

export function spell({ path, isOptional }: Reference): string {
  return `\${${isOptional ? "?" : ""}${renderPath(path)}}`;
}

/** HOCON that parses to the same tree. Substitutions stay open, so none may have a prefix. */
export function render({ fields }: Fields, indent = ""): string {
  const lines: string[] = [];
  for (const [key, tree] of fields) {
    const layers: Tree[] = [];
    let oldest = tree;
    for (; oldest.kind === "layers"; oldest = oldest.older) layers.unshift(oldest.newer);
    const start = `${indent}${renderPath([key])} = `;
    if (oldest.kind === "object" && oldest.isFinal) lines.push(`${start}null\n`);
    for (const layer of [oldest, ...layers]) lines.push(`${start}${renderValue(layer, indent)}\n`);
  }
  return lines.join("");
}

function renderValue(tree: Tree, indent: string): string {
  switch (tree.kind) {
    case "scalar":
      return typeof tree.value === "string" ? JSON.stringify(tree.value) : tree.text;
    case "object":
      return tree.fields.size === 0 ? "{}" : `{\n${render(tree, `${indent}  `)}${indent}}`;
    case "list":
      return `[${tree.items.map((item) => renderValue(item, indent)).join(", ")}]`;
    case "reference":
      return spell(tree);
    case "concatenation":
      return (
        tree.parts
          .map((part) => (typeof part === "string" ? part : renderValue(part, indent)))
          // An empty string before another would read as three quotes.
          .filter((text, i, texts) => text !== '""' || !texts[i + 1]?.startsWith('"'))
          .join("")
      );
    default:
      throw new Error(`${tree.kind} can only be the value of a key`);
  }
}
