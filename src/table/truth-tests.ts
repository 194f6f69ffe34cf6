import type { AnyNode } from "acorn";
import { sourceOf } from "../keys/code/function-syntax.ts";
import { parse } from "../keys/code/syntax.ts";
import { isFunction, parentsOf } from "../keys/code/tree.ts";
import { refusal } from "./plan/refusal.ts";

/*
 * To JavaScript every column is true, so `a && b` is just `b`, and nothing shows it as the code runs. Hence a callback's text
 * is read for it. Only what plainly comes from its parameters counts as a column.
 */

const MAY_TEST = /&&|\|\||[?!]|\bif\b/;
const sound = new Set<string>();

type Held = "columns" | "column" | undefined;

/** The part of a node that is taken as true or false. */
function testedBy(node: AnyNode): AnyNode | undefined {
  if (node.type === "LogicalExpression") return node.left;
  if (node.type === "UnaryExpression") return node.operator === "!" ? node.argument : undefined;
  return node.type === "ConditionalExpression" || node.type === "IfStatement" ? node.test : undefined;
}

function testsColumn(fn: AnyNode): boolean {
  /** What each variable is known to hold. */
  const held = new Map<string, Held>();
  const heldBy = (node: AnyNode | null | undefined): Held => {
    if (node?.type === "Identifier") return held.get(node.name);
    if (node?.type === "CallExpression")
      return node.callee.type === "MemberExpression" && heldBy(node.callee.object) === "column" ? "column" : undefined;
    return node?.type === "MemberExpression" && heldBy(node.object) === "columns" ? "column" : undefined;
  };
  const bind = (pattern: AnyNode, value: Held): void => {
    for (const part of parentsOf(pattern).keys()) if (part.type === "Identifier") held.delete(part.name);
    if (pattern.type === "Identifier") held.set(pattern.name, value);
    for (const part of pattern.type === "ObjectPattern" && value === "columns" ? pattern.properties : [])
      if (part.type === "Property") bind(part.value, "column");
  };
  for (const node of parentsOf(fn).keys()) {
    if (isFunction(node) && "params" in node)
      for (const param of node.params) bind(param, node === fn ? "columns" : undefined);
    else if (node.type === "VariableDeclarator") bind(node.id, heldBy(node.init));
    else if (node.type === "AssignmentExpression" && node.left.type === "Identifier") bind(node.left, undefined);
    else if (heldBy(testedBy(node)) === "column") return true;
  }
  return false;
}

export function refuseTruthTests(callback: object): void {
  const source = sourceOf(callback);
  if (!MAY_TEST.test(source) || sound.has(source)) return;
  const [statement] = parse(`(${source}\n)`, "script")?.body ?? [];
  if (statement?.type === "ExpressionStatement" && testsColumn(statement.expression)) {
    throw refusal(
      "a column cannot be used with JavaScript's &&, ||, ??, !, ?: or if",
      "Use and(), or(), orElse(), not() or when(), as in c.age.gt(18).and(c.isActive).",
    );
  }
  sound.add(source);
}
