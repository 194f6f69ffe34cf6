import type { AnyNode, Identifier, Program } from "acorn";
import type { Scope, ScopeManager, Reference as Use } from "eslint-scope";
import { requirePackage } from "../../text/packages.ts";
import { type Digest, digestBytes, digestOf } from "../digest.ts";
import { canonicalText } from "./canonical.ts";
import {
  type Import,
  importAt,
  isInsideFunction,
  isLoader,
  type Reference,
  referencesAt,
  returnedBy,
  variablesAt,
} from "./references.ts";
import { isFunction, literalText, parentsOf } from "./tree.ts";

/** What the text of a function or a module says. */
export interface Syntax {
  /** The digest of the text as it stands. */
  readonly id: Digest;
  /** The digest of what it says. */
  readonly digest: Digest;
  /** In order of first use. */
  readonly references: readonly Reference[];
  readonly imports: readonly Import[];
  /** The functions that stand inside it. */
  readonly nested: readonly Nested[];
  /** It is an arrow function that uses the `this` of the place where it was made. */
  readonly borrowsThis: boolean;
  /** It does nothing but return this. */
  readonly returns: Reference | undefined;
  /** Its first parameter names the members that it takes, so it cannot tell their order. */
  readonly destructures: boolean;
  /** What looks like a read of the environment by a way that no reference shows, as through a parameter. */
  readonly variables: readonly string[];
  /** For a module, all its strings and pieces of templates, and whether it calls anything as it loads. */
  readonly strings: readonly string[];
  readonly actsAtLoad: boolean;
}

interface Nested {
  /** The `id` that its own syntax has. */
  readonly id: Digest;
  /** The keys of its references that reach past the outer function. */
  readonly outer: readonly string[];
  /** The variables that it takes from the outer function itself. */
  readonly locals: readonly string[];
}

/** `toString` gives an expression or a method, and an arrow may use what only a constructor can. */
const FRAMES: readonly [before: string, after: string, unwrap: readonly (string | number)[]][] = [
  ["(", ")", ["expression"]],
  ["({", "})", ["expression", "properties", 0]],
  [
    "(class extends null{constructor(){(",
    ")}})",
    ["expression", "body", "body", 0, "value", "body", "body", 0, "expression"],
  ],
];

export function parse(text: string, sourceType: "script" | "module"): Program | undefined {
  try {
    return requirePackage<typeof import("acorn")>("acorn").parse(text, {
      ecmaVersion: "latest",
      sourceType,
      ranges: true,
      allowImportExportEverywhere: true,
      allowReturnOutsideFunction: true,
      allowSuperOutsideMethod: true,
      checkPrivateFields: false,
    });
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

/** Gives nothing for syntax that is newer than the parser. */
export function analyseFunction(source: string, id: Digest): Syntax | undefined {
  for (const [before, after, unwrap] of FRAMES) {
    // A private method is written `#name() {}`, which an object literal cannot hold.
    const text = `${before}${source.replace(/^((?:async|get|set)?[\s*]*)#/, "$1_")}\n${after}`;
    const program = parse(text, "script");
    if (!program) continue;
    const fn = unwrap.reduce<unknown>((node, key) => (node as Record<string, unknown>)[key], program.body[0]);
    return analyse(text, program, fn as AnyNode, id);
  }
  return undefined;
}

export function moduleSyntax(text: string): Syntax | undefined {
  const program = parse(text, "module") ?? parse(text, "script");
  return program && analyse(text, program, program, digestBytes(text));
}

function analyse(text: string, program: Program, root: AnyNode, id: Digest): Syntax {
  const { analyze } = requirePackage<typeof import("eslint-scope")>("eslint-scope");
  const scopes = analyze(program as Parameters<typeof analyze>[0], {
    ecmaVersion: 2025,
    sourceType: "module",
    ignoreEval: true,
  });
  const parents = parentsOf(root);
  const nodes = [...parents.keys()];
  const free = new Set((scopes.globalScope?.through ?? []).map(identifierOf));
  const assigned = new Set(scopes.globalScope?.through.filter((use) => use.isWrite()).map(identifierOf));
  const uses = new Map(
    nodes
      .filter((node): node is Identifier => free.has(node as Identifier) && !isLoader((node as Identifier).name))
      .map((node) => [node, referencesAt(node, parents, (other) => free.has(other as Identifier), assigned.has(node))]),
  );
  const references = merge([...uses.values()].flat());
  const aliases = root === program ? new Map() : aliasesOf(scopes, nodes, free, parents);
  const fn = root.type === "Property" ? root.value : root;
  const first = "params" in fn ? fn.params[0] : undefined;

  return {
    id,
    // Names are out of the text, so the order of first use is what ties each reference to its place.
    digest: digestOf("syntax", canonicalText(root, aliases)),
    references,
    imports: nodes.map(importAt).filter((item) => item !== undefined),
    nested: scopes.scopes
      .filter(({ block, type }) => type === "function" && block !== fn && parents.has(block as AnyNode))
      .map((scope) => nestedOf(scope, text, parents, uses)),
    borrowsThis: root.type === "ArrowFunctionExpression" && nodes.some((node) => isOuterThis(node, parents)),
    returns: uses.get(returnedBy(root) as Identifier)?.[0],
    destructures: first?.type === "ObjectPattern" && first.properties.every(({ type }) => type === "Property"),
    variables: nodes.flatMap((node) =>
      root === program || !free.has(rootOf(node)) ? variablesAt(node, parents.get(node)) : [],
    ),
    strings: root === program ? nodes.flatMap((node) => stringAt(node, parents)) : [],
    actsAtLoad: nodes.some(
      (node) => node.type === "CallExpression" && !importAt(node) && !isInsideFunction(node, parents),
    ),
  };
}

function identifierOf(use: Use): Identifier {
  return use.identifier as Identifier;
}

function rootOf(chain: AnyNode): Identifier {
  let node = chain;
  while (node.type === "MemberExpression") node = node.object;
  return node as Identifier;
}

function stringAt(node: AnyNode, parents: ReadonlyMap<AnyNode, AnyNode | undefined>): string[] {
  const text = node.type === "TemplateElement" ? node.value.cooked : node.type === "Literal" && literalText(node);
  const parent = parents.get(node);
  return text && !(parent && importAt(parent)) ? [text] : [];
}

function merge(references: readonly Reference[]): Reference[] {
  const merged = new Map<string, Reference>();
  for (const next of references) {
    const { writes, deferred } = merged.get(next.key) ?? next;
    merged.set(next.key, { ...next, writes: writes || next.writes, deferred: deferred && next.deferred });
  }
  return [...merged.values()];
}

/**
 * Numbers the variables, since a loader renames them when an unrelated name collides. A variable that names a
 * function or a class keeps its name, which the program can read.
 */
function aliasesOf(
  { scopes }: ScopeManager,
  nodes: readonly AnyNode[],
  free: ReadonlySet<Identifier>,
  parents: ReadonlyMap<AnyNode, AnyNode | undefined>,
): Map<AnyNode, string> {
  const variables = new Map<AnyNode, unknown>();
  for (const identifier of free) if (!isGlobalName(identifier.name)) variables.set(identifier, identifier.name);
  for (const variable of scopes.flatMap((scope) => scope.variables)) {
    const declared = variable.identifiers as Identifier[];
    if (declared.length === 0 || declared.some((identifier) => namesFunction(identifier, parents))) continue;
    for (const identifier of [...declared, ...variable.references.map(identifierOf)])
      variables.set(identifier, variable);
  }
  const numbers = new Map<unknown, string>();
  const aliases = new Map<AnyNode, string>();
  for (const node of nodes) {
    const variable = variables.get(node);
    if (variable === undefined) continue;
    if (!numbers.has(variable))
      numbers.set(variable, `${typeof variable === "string" ? "free" : "local"}${numbers.size}`);
    aliases.set(node, numbers.get(variable) ?? "");
  }
  return aliases;
}

function isGlobalName(name: string): boolean {
  return name === "undefined" || name === "arguments" || isLoader(name);
}

function namesFunction(identifier: Identifier, parents: ReadonlyMap<AnyNode, AnyNode | undefined>): boolean {
  const parent = parents.get(identifier);
  if (!parent || !("id" in parent) || parent.id !== identifier) return false;
  const value = parent.type === "VariableDeclarator" ? parent.init : parent;
  return !!value && (isFunction(value) || value.type.startsWith("Class"));
}

function nestedOf(
  scope: Scope,
  text: string,
  parents: ReadonlyMap<AnyNode, AnyNode | undefined>,
  uses: ReadonlyMap<Identifier, readonly Reference[]>,
): Nested {
  const block = scope.block as AnyNode;
  const parent = parents.get(block);
  const { start, end } = parent?.type === "Property" && parent.method ? parent : block;
  return {
    id: digestBytes(text.slice(start, end)),
    outer: scope.through.flatMap((use) => uses.get(identifierOf(use)) ?? []).map(({ key }) => key),
    locals: scope.through.filter((use) => use.resolved).map((use) => identifierOf(use).name),
  };
}

/** Whether a node is a `this` or `super` that no function or class between it and the root gives a meaning. */
function isOuterThis(start: AnyNode, parents: ReadonlyMap<AnyNode, AnyNode | undefined>): boolean {
  if (start.type !== "ThisExpression" && start.type !== "Super") return false;
  for (let node = parents.get(start); node; node = parents.get(node)) {
    if (node.type === "ClassBody" || (isFunction(node) && node.type !== "ArrowFunctionExpression")) return false;
  }
  return true;
}
