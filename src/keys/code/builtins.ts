import { builtinModules, createRequire } from "node:module";
import { promisify } from "node:util";
import { isObject } from "./merkle.ts";

/** The globals that Node makes enumerable. All its others are not, which sets them apart from a user's. */
const ENUMERABLE_GLOBALS = new Set(
  `global fetch crypto performance navigator structuredClone queueMicrotask atob btoa localStorage sessionStorage
   setTimeout clearTimeout setInterval clearInterval setImmediate clearImmediate`.split(/\s+/),
);
/** The built-in globals that are neither functions nor behind getters. */
const VALUES = new Set(
  "undefined NaN Infinity globalThis console process Math JSON Reflect Intl Atomics WebAssembly Temporal".split(" "),
);
/** Second names of other modules. Whether they happen to be loaded must not decide what a function is called. */
const ALIASES = /^(_|sys$|constants$|path\/|assert\/|util\/)/;
const HIDDEN_PROTOTYPES: Readonly<Record<string, object>> = {
  AsyncFunction: async () => {},
  GeneratorFunction: function* () {},
  AsyncGeneratorFunction: async function* () {},
  TypedArray: Uint8Array.prototype,
  "Iterator.prototype": Object.getPrototypeOf([].values()),
  "AsyncIterator.prototype": Object.getPrototypeOf(async function* () {}).prototype,
};

/** The built-ins that give the same for the same arguments, given the locale and the working directory. */
const PURE =
  /^(undefined|NaN|Infinity|Object|Function|(Async)?(Generator)?Function|Array|String|Number|Boolean|BigInt|Symbol|RegExp|Map|Set|JSON|Promise|\w*Error|parse(Int|Float)|is(NaN|Finite)|(en|de)codeURI(Component)?|structuredClone|node:path|Math\.(?!random$)\w+)(\.|$)/;

const names = new WeakMap<object, string>();
const indexed = new Set<string>();
let modulesSeen = 0;

export function isBuiltinGlobal(name: string): boolean {
  const descriptor = Object.getOwnPropertyDescriptor(globalThis, name);
  if (!descriptor || ENUMERABLE_GLOBALS.has(name)) return true;
  return (
    !descriptor.enumerable && (!("value" in descriptor) || typeof descriptor.value === "function" || VALUES.has(name))
  );
}

export function isPureBuiltin(name: string): boolean {
  return PURE.test(name);
}

function register(value: unknown, name: string, depth: number): void {
  if (!isObject(value) || names.has(value)) return;
  names.set(value, name);
  if (depth === 0 || value === process.env) return;
  register(Object.getOwnPropertyDescriptor(value, promisify.custom)?.value, `${name}.promisified`, 0);
  for (const key of Object.getOwnPropertyNames(value)) {
    if (key.startsWith("_") || key === "constructor") continue;
    const member: unknown = Object.getOwnPropertyDescriptor(value, key)?.value;
    // `module.exports` of the main script, and so the user's own objects, can be reached from these.
    if (key === "mainModule" || (typeof member !== "function" && name === "node:module")) continue;
    register(member, `${name}.${key}`, key === "prototype" ? Math.max(depth - 1, 0) : depth - 1);
  }
}

/** Indexes the built-in modules that are loaded. Code can hold nothing from the others, and loading them is slow. */
export function indexBuiltins(): void {
  const { moduleLoadList } = process as unknown as { moduleLoadList: string[] };
  if (moduleLoadList.length === modulesSeen) return;
  const first = modulesSeen === 0;
  const require = createRequire(import.meta.url);
  const loaded = new Set(moduleLoadList);
  const ids = builtinModules.filter(
    (id) => !indexed.has(id) && !ALIASES.test(id) && (id === "process" || loaded.has(`NativeModule ${id}`)),
  );
  const roots = ids.sort().map((id): [unknown, string] => [require(id), `node:${id}`]);
  for (const id of ids) indexed.add(id);
  if (first) {
    names.set(globalThis, "globalThis");
    for (const [name, value] of Object.entries(HIDDEN_PROTOTYPES)) names.set(Object.getPrototypeOf(value), name);
    for (const name of Object.getOwnPropertyNames(globalThis).filter(isBuiltinGlobal).sort()) {
      // What a module exports too is named by the module, since Node moves such globals behind getters and back.
      if (/^[A-Z]|^(parse|is|encode|decode|console$|fetch$|structuredClone$)/.test(name)) {
        roots.push([Object.getOwnPropertyDescriptor(globalThis, name)?.value, name]);
      }
    }
  }
  for (const [value, name] of roots) register(value, name, 2);
  modulesSeen = moduleLoadList.length;
}

/** A name such as `Math.max` or `node:fs.readFileSync`, which holds in every version of Node as their code does not. */
export function builtinName(value: object): string | undefined {
  return names.get(value);
}
