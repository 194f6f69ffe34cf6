import type { AnyNode, Identifier } from "acorn";
import { isFunction, keyName, literalText } from "./tree.ts";

type Parents = ReadonlyMap<AnyNode, AnyNode | undefined>;

/** A use of a variable that the code does not declare, such as `config.limits.rows`. */
export interface Reference {
  /** The same for uses that read the same thing. */
  readonly key: string;
  readonly name: string;
  /** The members that are read from it, as far as they are written out. */
  readonly path: readonly string[];
  /** An outer variable that picks one more member, as in `process.env[NAME]`. */
  readonly index: string | undefined;
  /** The last member is called, so it gets its holder as `this`. */
  readonly called: boolean;
  readonly writes: boolean;
  /** It stands in the `run` of a step, so it is not evaluated while the graph is built. */
  readonly deferred: boolean;
}

/** A module that the code loads when it runs: one by name, any that a glob matches, or one that cannot be told. */
export type Import = { readonly specifier: string } | { readonly pattern: string } | "computed";

const MUTATORS = new Set("push pop shift unshift splice sort reverse fill set add delete clear".split(" "));
/** What loaders turn `import()` into, and CommonJS's own. */
const LOADERS = /^(require|__vi_dynamic_import__|__vite_ssr_dynamic_import__)$/;

/** The references that one use of a free variable makes: several, when it is destructured. */
export function referencesAt(
  identifier: Identifier,
  parents: Parents,
  isFree: (node: AnyNode) => boolean,
): Reference[] {
  const path: string[] = [];
  let index: string | undefined;
  let node: AnyNode = identifier;
  let parent = parents.get(node);
  let exact = true;
  for (; parent; node = parent, parent = parents.get(node)) {
    if (parent.type === "ChainExpression") continue;
    if (parent.type !== "MemberExpression" || parent.object !== node) break;
    const member = keyName(parent.property, parent.computed);
    if (exact && member !== undefined) path.push(member);
    else if (exact && parent.property.type === "Identifier" && isFree(parent.property)) index = parent.property.name;
    exact &&= member !== undefined;
  }

  const invoked =
    (parent?.type === "CallExpression" && parent.callee === node) ||
    (parent?.type === "TaggedTemplateExpression" && parent.tag === node);
  const called = invoked && exact && path.length > 0;
  const method = invoked && node.type === "MemberExpression" ? keyName(node.property, node.computed) : undefined;
  const writes = isAssigned(node, parent) || MUTATORS.has(method ?? "");
  const deferred = isInsideRun(identifier, parents);
  const paths = (exact && destructuredKeys(node, parent)?.map((key) => [...path, key])) || [path];
  return paths.map((members) => {
    const { name } = identifier;
    return {
      key: JSON.stringify([name, members, index, called]),
      name,
      path: members,
      index,
      called,
      writes,
      deferred,
    };
  });
}

function isAssigned(node: AnyNode, parent: AnyNode | undefined): boolean {
  if (parent?.type === "AssignmentExpression") return parent.left === node;
  return parent?.type === "UpdateExpression" || (parent?.type === "UnaryExpression" && parent.operator === "delete");
}

function isInsideRun(start: AnyNode, parents: Parents): boolean {
  for (let node: AnyNode | undefined = start; node; node = parents.get(node)) {
    if (node.type === "Property" && parents.get(node) && keyName(node.key, node.computed) === "run") {
      // An `sh` template is evaluated at once. tsx wraps a function in a call that names it.
      return node.value.type !== "TaggedTemplateExpression" && node.value.type !== "ArrayExpression";
    }
  }
  return false;
}

/** The keys of `const { a, b } = node`. */
function destructuredKeys(node: AnyNode, parent: AnyNode | undefined): string[] | undefined {
  if (parent?.type !== "VariableDeclarator" || parent.init !== node || parent.id.type !== "ObjectPattern") return;
  const keys = parent.id.properties.map((item) =>
    item.type === "Property" ? keyName(item.key, item.computed) : undefined,
  );
  return keys.every((key) => key !== undefined) ? keys : undefined;
}

export function isLoader(name: string): boolean {
  return LOADERS.test(name);
}

/** The module that a node loads, if it loads one. */
export function importAt(node: AnyNode): Import | undefined {
  const isLoaderCall =
    node.type === "CallExpression" && node.callee.type === "Identifier" && isLoader(node.callee.name);
  const source = isLoaderCall ? node.arguments[0] : "source" in node ? node.source : undefined;
  if (!source) return undefined;
  const specifier = literalText(source);
  if (specifier !== undefined) return { specifier };
  const texts = source.type === "TemplateLiteral" ? source.quasis.map((quasi) => quasi.value.cooked ?? "") : [];
  return /^\.\.?\/./.test(texts[0] ?? "") ? { pattern: `${texts[0]?.replace(/[^/]*$/, "")}**` } : "computed";
}

/** Whether a node is inside a function, rather than run as its module loads. */
export function isInsideFunction(start: AnyNode, parents: Parents): boolean {
  for (let node = parents.get(start); node; node = parents.get(node)) if (isFunction(node)) return true;
  return false;
}

/** For a getter that only returns a variable or a member of one, as a loader's exports do: that expression. */
export function returnedBy(fn: AnyNode): AnyNode | undefined {
  let node: AnyNode | null | undefined = fn.type === "Property" ? fn.value : fn;
  if (node.type !== "ArrowFunctionExpression" && node.type !== "FunctionExpression") return undefined;
  node = node.body;
  for (;;) {
    if (node?.type === "BlockStatement" && node.body.length === 1) node = node.body[0];
    else if (node?.type === "TryStatement" && node.handler?.body.body.length === 0 && !node.finalizer)
      node = node.block;
    else if (node?.type === "ReturnStatement") node = node.argument;
    else break;
  }
  if (node?.type === "Identifier") return node;
  if (node?.type !== "MemberExpression" || node.object.type !== "Identifier") return undefined;
  return node.property.type === "Identifier" ? node.object : undefined;
}
