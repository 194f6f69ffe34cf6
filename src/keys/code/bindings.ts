import { types } from "node:util";
import { builtinName, isBuiltinGlobal } from "./builtins.ts";
import { functionSyntax, sourceOf } from "./function-syntax.ts";
import { closureOf, type Scope, slotsOf } from "./inspector.ts";
import { isObject } from "./merkle.ts";
import { originOf } from "./origin.ts";
import type { Reference } from "./references.ts";

/** What a reference reads. */
export type Binding =
  /** `holder` is the outermost object that the value was read from, if that is no module. */
  | { readonly kind: "value"; readonly value: unknown; readonly holder?: object | undefined }
  /** A global of JavaScript or Node, or a name that nothing defines. */
  | { readonly kind: "global"; readonly name: string }
  | { readonly kind: "env"; readonly name: string };

interface Found {
  readonly value: unknown;
}

/** A chain of re-exports is short. This ends one that runs in a circle. */
const MOST_FORWARDS = 50;

function variable(name: string, scopes: readonly Scope[]): Found | undefined {
  const scope = scopes.find(({ object }) => Object.hasOwn(object, name));
  return scope ? { value: scope.object[name] } : globalVariable(name);
}

function globalVariable(name: string): Found | undefined {
  if (name === "process") return { value: process };
  if (name === "globalThis" || name === "global") return { value: globalThis };
  const descriptor = isBuiltinGlobal(name) ? undefined : Object.getOwnPropertyDescriptor(globalThis, name);
  return descriptor && { value: descriptor.get ?? descriptor.value };
}

/**
 * Finds the least that a reference depends on. `config.limit` reads one member of a plain object or of a module, so
 * the others do not count. Anything with behaviour of its own counts whole.
 */
export function bind(reference: Reference, scopes: readonly Scope[], forwards = 0): Binding {
  const found = variable(reference.name, scopes);
  if (!found) return { kind: "global", name: reference.name };
  let { value } = found;
  let holder: object | undefined;
  const { path, index, called } = reference;
  for (const [i, key] of path.entries()) {
    if (value === process.env && !(key in Object.prototype)) return { kind: "env", name: key };
    if (value === process.env) break;
    if (value === globalThis && isBuiltinGlobal(key) && !globalVariable(key)) return { kind: "global", name: key };
    const member = memberOf(value, key, forwards);
    if (!member || (called && i === path.length - 1 && readsHolder(member.value, value))) break;
    if (!isModule(value) && builtinName(value as object) === undefined) holder ??= value as object;
    value = member.value;
  }
  const name = index !== undefined && value === process.env && variable(index, scopes)?.value;
  return typeof name === "string" ? { kind: "env", name } : { kind: "value", value, holder };
}

/** Whether a method may read the object that it is called on. A package's exports are covered by its version. */
function readsHolder(method: unknown, holder: unknown): boolean {
  if (typeof method !== "function") return false;
  if (types.isProxy(method)) return !isModule(holder);
  if (!/\b(this|super)\b/.test(sourceOf(method))) return false;
  return !isModule(holder) || originOf(closureOf(method)?.script ?? "node:").kind === "user";
}

function isModule(value: unknown): boolean {
  if (!isObject(value) || types.isProxy(value)) return isObject(value);
  const own = (key: PropertyKey): unknown => Object.getOwnPropertyDescriptor(value, key)?.value;
  return types.isModuleNamespaceObject(value) || own(Symbol.toStringTag) === "Module" || own("__esModule") === true;
}

/** Reads a member if that takes running no code. */
function memberOf(holder: unknown, key: string, forwards: number): Found | undefined {
  if (holder === globalThis) return globalVariable(key);
  if (holder === process) return key === "env" ? { value: process.env } : undefined;
  if (typeof holder !== "object" || holder === null) return undefined;
  if (types.isProxy(holder)) return interopMember(holder, key, forwards);
  if (builtinName(holder) !== undefined) return undefined;

  const descriptor = ownDescriptor(holder, key);
  const prototype: unknown = Object.getPrototypeOf(holder);
  if (prototype !== Object.prototype && prototype !== null && !(descriptor && isModule(holder))) return undefined;
  if (!descriptor) return key in Object.prototype ? undefined : { value: undefined };
  return descriptor.get ? forwardedBy(descriptor.get, forwards) : { value: descriptor.value };
}

/** An export that is not initialised yet throws when it is looked at. */
export function ownDescriptor(holder: object, key: PropertyKey): PropertyDescriptor | undefined {
  try {
    return Object.getOwnPropertyDescriptor(holder, key);
  } catch {
    return undefined;
  }
}

/** Loaders export through getters such as `() => name`. This works out what one would return, without calling it. */
export function forwardedBy(getter: object, forwards = 0): Found | undefined {
  const reference = forwards < MOST_FORWARDS ? functionSyntax(sourceOf(getter))?.returns : undefined;
  const scopes = reference && closureOf(getter)?.scopes;
  const found = scopes && variable(reference.name, scopes);
  if (!found) return undefined;
  const key = reference.index === undefined ? reference.path[0] : variable(reference.index, scopes)?.value;
  if (key === undefined && reference.index === undefined) return found;
  if (typeof key !== "string" || !isObject(found.value) || found.value === process.env) return undefined;
  // A loader's view of a built-in module, or of a package whose export is a function.
  const direct = types.isProxy(found.value) ? undefined : ownDescriptor(found.value, key);
  return direct && !direct.get ? { value: direct.value } : memberOf(found.value, key, forwards + 1);
}

/** Vitest puts a proxy around each module that Node loads for it, to give CommonJS named exports. */
function interopMember(proxy: object, key: string, forwards: number): Found | undefined {
  const [target, handler] = slotsOf(proxy, "Target", "Handler");
  const trap: unknown = isObject(handler) && !types.isProxy(handler) && ownDescriptor(handler, "get")?.value;
  const closure = typeof trap === "function" ? closureOf(trap) : undefined;
  const origin = closure && originOf(closure.script);
  if (!closure || origin?.kind !== "package" || !/^(vitest|vite-node)$/.test(origin.package.name)) return undefined;
  const fallback = variable("defaultExport", closure.scopes);
  if (key === "default") return fallback;
  const direct = isObject(target) && !types.isProxy(target) ? ownDescriptor(target, key) : undefined;
  if (direct) return direct.get ? forwardedBy(direct.get, forwards + 1) : { value: direct.value };
  return fallback && (memberOf(fallback.value, key, forwards + 1) ?? fallback);
}

/** How the user wrote a reference, without the name that a loader gave to its module. */
export function spell({ name, path, called }: Reference): string[] {
  const names = /^(__vi(te_ssr)?_import_\d+__|import_\w+)$/.test(name) && path.length > 0 ? [...path] : [name, ...path];
  return called && names.length > 1 ? names.slice(0, -1) : names;
}

export function nameOf(fn: object): string {
  const name: unknown = ownDescriptor(fn, "name")?.value;
  return typeof name === "string" ? name : "";
}
