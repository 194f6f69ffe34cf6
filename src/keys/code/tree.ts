import type { AnyNode } from "acorn";

export function isNode(value: unknown): value is AnyNode {
  return typeof value === "object" && value !== null && typeof (value as { type?: unknown }).type === "string";
}

/** Maps each node of a syntax tree to its parent, in source order. */
export function parentsOf(root: AnyNode): Map<AnyNode, AnyNode | undefined> {
  const parents = new Map<AnyNode, AnyNode | undefined>();
  const pending: [AnyNode, AnyNode | undefined][] = [[root, undefined]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [node, parent] = next;
    parents.set(node, parent);
    for (const child of Object.values(node).flat().filter(isNode).reverse()) pending.push([child, node]);
  }
  return parents;
}

/** The text of a string literal, however it is quoted. */
export function literalText(node: AnyNode | null | undefined): string | undefined {
  if (node?.type === "Literal") return typeof node.value === "string" ? node.value : undefined;
  const isPlain = node?.type === "TemplateLiteral" && node.expressions.length === 0;
  return isPlain ? (node.quasis[0]?.value.cooked ?? undefined) : undefined;
}

/** The name in `a.name`, `a["name"]` or `{ name: … }`, if it is written out. */
export function keyName(key: AnyNode, computed: boolean): string | undefined {
  return !computed && key.type === "Identifier" ? key.name : literalText(key);
}

export function isFunction(node: AnyNode): boolean {
  return /^(ArrowFunctionExpression|Function(Expression|Declaration))$/.test(node.type);
}
