import type { AnyNode } from "acorn";
import { isNode, keyName, literalText } from "./tree.ts";

/** Positions and spellings, which say nothing about what the code does. */
const IGNORED = new Set(["type", "start", "end", "range", "raw", "shorthand", "expression", "directive", "sourceType"]);

/**
 * Writes a syntax tree as text that is the same for code which differs only in comments, layout, quotes or the
 * names in `aliases`. Keys are made from it. So that a newer parser changes none, fields are sorted, and one that
 * is absent reads the same as one that is null, false or empty.
 */
export function canonicalText(root: AnyNode, aliases: ReadonlyMap<AnyNode, string>): string {
  const out: string[] = [];
  // Text to write, or a node to expand. A stack, because a long chain of `+` is a deep tree.
  const pending: (string | AnyNode)[] = [root];
  for (let next = pending.pop(); next !== undefined; next = pending.pop()) {
    if (typeof next === "string") out.push(next);
    else for (const piece of expand(next, aliases).reverse()) pending.push(piece);
  }
  return out.join(" ");
}

function expand(node: AnyNode, aliases: ReadonlyMap<AnyNode, string>): (string | AnyNode)[] {
  const text = literalText(node);
  if (text !== undefined) return [JSON.stringify(text)];
  switch (node.type) {
    case "Identifier":
      return [aliases.get(node) ?? `$${node.name}`];
    case "Literal":
      if (node.regex) return [`/${JSON.stringify(node.regex.pattern)}/${[...node.regex.flags].sort().join("")}`];
      return [`${node.value}${node.bigint === undefined ? "" : "n"}`];
    case "TemplateElement":
      return [JSON.stringify(node.value.cooked)];
    case "TaggedTemplateExpression": {
      const raw = JSON.stringify(node.quasi.quasis.map((quasi) => quasi.value.raw));
      return ["(tagged", node.tag, raw, ...node.quasi.expressions, ")"];
    }
    default:
      return [`(${node.type}`, ...fields(node), ")"];
  }
}

/** `if (a) { b; }` is `if (a) b;`. */
function withoutBraces(child: AnyNode, parent: AnyNode): AnyNode {
  if (child.type !== "BlockStatement" || !/^(If|For|ForIn|ForOf|While|DoWhile)Statement$/.test(parent.type))
    return child;
  const [only, ...others] = child.body.filter(({ type }) => type !== "EmptyStatement");
  return only && others.length === 0 && !only.type.endsWith("Declaration") ? only : child;
}

function fields(node: AnyNode): (string | AnyNode)[] {
  const pieces: (string | AnyNode)[] = [];
  const entries: [string, unknown][] = Object.entries(node);
  for (const [name, value] of entries.sort(([a], [b]) => (a < b ? -1 : 1))) {
    if (isNode(value)) {
      const spelt = name === "key" && "computed" in node ? keyName(value, node.computed) : undefined;
      pieces.push(`${name}:`, spelt === undefined ? withoutBraces(value, node) : JSON.stringify(spelt));
    } else if (IGNORED.has(name) || value === null || value === undefined || value === false) continue;
    else if (!Array.isArray(value)) pieces.push(`${name}:${JSON.stringify(value)}`);
    else {
      const items = (value as (AnyNode | null)[]).filter((item) => item?.type !== "EmptyStatement");
      if (items.length === 0) continue;
      pieces.push(`${name}:[`);
      for (const item of items) pieces.push(item ?? "hole");
      pieces.push("]");
    }
  }
  return pieces;
}
