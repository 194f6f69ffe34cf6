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
  /** It assigns to the variable or a member of it, or calls a method such as `push`. */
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
  isAssignedTo: boolean,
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
  const writes = isAssignedTo || isAssigned(node, parent) || MUTATORS.has(method ?? "");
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
  const isDeclared = parent?.type === "VariableDeclarator" && parent.init === node;
  const pattern = isDeclared ? parent.id : undefined;
  if (pattern?.type !== "ObjectPattern") return undefined;
  const keys = pattern.properties.map((item) =>
    item.type === "Property" ? keyName(item.key, item.computed) : undefined,
  );
  return keys.every((key) => key !== undefined) ? keys : undefined;
}

export function isLoader(name: string): boolean {
  return LOADERS.test(name);
}

function isCallOf(node: AnyNode, isWanted: (name: string) => boolean): boolean {
  if (node.type !== "CallExpression" && node.type !== "NewExpression") return false;
  // Loaders turn an imported `f()` into `(0, module.f)()`.
  const callee = node.callee.type === "SequenceExpression" ? node.callee.expressions.at(-1) : node.callee;
  const name = callee?.type === "MemberExpression" ? keyName(callee.property, callee.computed) : undefined;
  return callee?.type === "Identifier" ? isWanted(callee.name) : name === "createRequire" && isWanted(name);
}

/** The module that a node loads, if it loads one. */
export function importAt(node: AnyNode): Import | undefined {
  if (node.type === "NewExpression" && isCallOf(node, (name) => name === "URL")) {
    // The script of a worker or a child process.
    const path = node.arguments.length === 2 ? literalText(node.arguments[0]) : undefined;
    return path && /^[^:]*\.[cm]?[jt]s$/.test(path)
      ? { specifier: /^[./]/.test(path) ? path : `./${path}` }
      : undefined;
  }
  const isLoaderCall =
    node.type === "CallExpression" &&
    (isCallOf(node, isLoader) || isCallOf(node.callee, (name) => name === "createRequire"));
  const source = isLoaderCall ? node.arguments[0] : "source" in node ? node.source : undefined;
  if (!source) return undefined;
  const specifier = literalText(source);
  if (specifier !== undefined) return { specifier };
  const texts = source.type === "TemplateLiteral" ? source.quasis.map((quasi) => quasi.value.cooked ?? "") : [];
  const folder = /^\.\.?\/(.*\/)?/.exec(texts[0] ?? "")?.[0];
  // The pipeline's own folder holds results too, so there only code can be meant.
  const isOwnFolder = /^[./]+$/.test(folder ?? "");
  if (folder === undefined || (isOwnFolder && !/\.[cm]?[jt]s$/.test(texts.at(-1) ?? ""))) return "computed";
  return { pattern: `${folder}${isOwnFolder ? "*.?([cm])[jt]s" : "**"}` };
}

/** The `X` of `anything.env.X` or `env.X`, and those of `{ X } = anything.env`. */
export function variablesAt(node: AnyNode, parent: AnyNode | undefined): string[] {
  const name =
    node.type === "MemberExpression" ? keyName(node.property, node.computed) : node.type === "Identifier" && node.name;
  if (name !== "env") return [];
  const isHolder = parent?.type === "MemberExpression" && parent.object === node;
  const keys = isHolder ? [keyName(parent.property, parent.computed)] : destructuredKeys(node, parent);
  return (keys ?? []).filter((key) => key !== undefined);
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
