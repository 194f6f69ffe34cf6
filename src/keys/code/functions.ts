import { createRequire } from "node:module";
import { types } from "node:util";
import { all } from "../../steps/all.ts";
import { command } from "../../steps/command.ts";
import { step } from "../../steps/function.ts";
import { param } from "../../steps/param.ts";
import { listOf, sh } from "../../steps/sh.ts";
import * as sources from "../../steps/sources.ts";
import { type Digest, digestBytes } from "../digest.ts";
import { type Binding, bind, nameOf, ownDescriptor, spell } from "./bindings.ts";
import { isPureBuiltin } from "./builtins.ts";
import { type Description, type Fact, unseen } from "./facts.ts";
import { functionSyntax, isNative, sourceOf } from "./function-syntax.ts";
import { type Closure, closureOf, privateFieldsOf, type Scope, slotsOf } from "./inspector.ts";
import { isObject } from "./merkle.ts";
import { type Modules, packageFact } from "./modules.ts";
import { addProperties, classOrPrototype, fieldOwners, wouldRunGetters } from "./objects.ts";
import { originOf, type Package, packageOf } from "./origin.ts";
import type { Project } from "./project.ts";
import type { SharedState } from "./shared-state.ts";

/** Nearly every callback reaches some of these, so they are known without a look at their scripts. */
const CONSTRUCTORS = new Set<object>([step, command, sh, listOf, all, param, ...Object.values(sources)]);
/** Those of Headrace's functions that do something, where the rest only describe steps and values. */
const ACTORS = new Set(["run", "plan", "connect", "launch", "executeOnce", "evaluate", "load"]);
const OF_EVERY_FUNCTION = new Set<PropertyKey>(["length", "name", "prototype", "arguments", "caller"]);
/** A scope of a package with more variables than this is the body of the library, not the arguments of one call. */
const LARGEST_CALL_SCOPE = 32;

/** What all the closures of one function in the source have in common. There may be 100,000 of them. */
interface Site {
  readonly name: string;
  readonly where: string;
  readonly digest: Digest;
  readonly common: readonly Fact[];
  /** By a reference's key. */
  readonly values: Map<string, Extract<Fact, { kind: "value" }>>;
}

/** Describes functions, each according to whose code it is. */
export class Functions {
  readonly #project: Project;
  readonly #modules: Modules;
  readonly #state: SharedState;
  readonly #sites = new Map<string, Map<string, Site>>();
  #exported: WeakMap<object, string> | undefined;

  constructor(project: Project, modules: Modules, state: SharedState) {
    this.#project = project;
    this.#modules = modules;
    this.#state = state;
  }

  describe(fn: object): Description {
    if (CONSTRUCTORS.has(fn)) return ofHeadrace(fn);
    const source = sourceOf(fn);
    const closure = isNative(source) ? undefined : closureOf(inspectable(fn));
    if (!closure) return this.#native(fn);
    const origin = originOf(closure.script);
    switch (origin.kind) {
      case "user":
        return this.#users(fn, source, closure, origin.file);
      case "package":
        return this.#packaged(fn, source, closure, origin.package);
      case "headrace":
        return ofHeadrace(fn, closure.scopes);
      case "node":
        return madeByNode(fn, source, closure);
    }
  }

  #users(fn: object, source: string, { scopes }: Closure, file: string | undefined): Description {
    const syntax = functionSyntax(source);
    const { name, where, digest, common, values } = this.#siteOf(nameOf(fn), source, file);
    const items: unknown[] = ["function", digest, nameOf(fn)];
    const facts = [...common];
    if (!syntax) return { items, facts: [...facts, { kind: "unseen", what: `the syntax of ${name}` }] };

    let isWorldly = syntax.imports.length > 0;
    for (const [reference, binding] of this.#state.bindingsOf(fn, syntax, scopes)) {
      items.push(...itemsOf(binding));
      isWorldly ||= binding.kind === "global" && !isPureBuiltin([reference.name, ...reference.path].join("."));
      if (binding.kind === "env") facts.push({ kind: "env", name: binding.name });
      if (binding.kind === "global" && binding.name === "eval") facts.push({ kind: "unseen", what: `eval in ${name}` });
      if (binding.kind !== "value") continue;
      if (binding.value === globalThis) facts.push({ kind: "unseen", what: "globalThis as a whole" });
      if (binding.value === process.env) facts.push(...this.#variablesNamedIn(source));
      if (reference.writes && reference.path.length === 0) facts.push({ kind: "assigns", variable: reference.name });
      let fact = values.get(reference.key);
      if (!fact) {
        const spelt = spell(reference);
        fact = {
          kind: "value",
          name: spelt.join(".") + where,
          variable: spelt[0] ?? "",
          value: binding.value,
          holder: binding.holder,
        };
        values.set(reference.key, fact);
      }
      facts.push(
        fact.value === binding.value && fact.holder === binding.holder
          ? fact
          : { ...fact, value: binding.value, holder: binding.holder },
      );
    }
    for (const variable of syntax.variables) facts.push({ kind: "env", name: variable });
    for (const what of syntax.imports) items.push(this.#modules.imported(what, file));
    if (syntax.borrowsThis && fieldOwners.has(fn)) items.push(fieldOwners.get(fn));
    else if (syntax.borrowsThis) facts.push({ kind: "unseen", what: `the "this" of ${name}` });
    addMembers(items, fn);
    for (const key of Object.keys(fn)) {
      const field: unknown = ownDescriptor(fn, key)?.value;
      if (typeof field === "function" && source.includes(sourceOf(field))) fieldOwners.set(field, fn);
    }
    if (source.startsWith("class") && /\bstatic\s*#/.test(source)) items.push(...privateFieldsOf(fn));
    return { items, facts, isWorldly };
  }

  /** What a function reads of an environment that it holds whole is most likely spelt out in it. */
  #variablesNamedIn(source: string): Fact[] {
    return [...new Set(source.match(/\b[A-Z][A-Z\d_]+\b/g))].map((name) => ({ kind: "env", name }));
  }

  #siteOf(ownName: string, source: string, file: string | undefined): Site {
    const id = `${ownName}\0${file}`;
    const sites = this.#sites.get(source) ?? new Map<string, Site>();
    let site = sites.get(id);
    if (!site) {
      const where = file === undefined ? "" : ` in ${this.#project.nameOf(file)}`;
      const name = `${ownName || "a function"}${where}`;
      const digest = functionSyntax(source)?.digest ?? digestBytes(source);
      const common: Fact[] = [{ kind: "code", name, digest }];
      if (file !== undefined) common.push({ kind: "file", path: file });
      site = { name, where, digest, common, values: new Map() };
      this.#sites.set(source, sites.set(id, site));
    }
    return site;
  }

  /**
   * A package's code is covered by its version. But a function that it made for the user, as `memoize(fn)` does,
   * also holds what it was made from.
   */
  #packaged(fn: object, source: string, { scopes }: Closure, from: Package): Description {
    const items: unknown[] = ["package", from.name, from.version, digestBytes(source), nameOf(fn)];
    const madeIn = scopes.filter(isCallScope);
    if (madeIn.length > 0 && packageOf(this.#exporter(fn) ?? "")?.name !== from.name) {
      for (const reference of functionSyntax(source)?.references ?? []) {
        const scope = scopes.find(({ object }) => Object.hasOwn(object, reference.name));
        const binding = scope && madeIn.includes(scope) ? bind(reference, scopes) : undefined;
        if (binding?.kind !== "value" || binding.value === process.env) continue;
        // A library's weak collections are its own bookkeeping, about objects that are counted where they are met.
        if (!types.isWeakMap(binding.value) && !types.isWeakSet(binding.value))
          items.push(reference.key, binding.value);
      }
      addProperties(items, fn, (key) => OF_EVERY_FUNCTION.has(key));
    }
    return { items, facts: [packageFact(from)] };
  }

  #native(fn: object): Description {
    const bound = slotsOf(fn, "TargetFunction", "BoundThis", "BoundArgs");
    if (bound[0]) return { items: ["bound", bound[0], bound[1], Array.from(bound[2] as ArrayLike<unknown>)] };
    const from = packageOf(this.#exporter(fn) ?? "");
    if (!from) return unseen(nameOf(fn) ? `the native function ${nameOf(fn)}` : "a native function");
    return { items: ["package", from.name, from.version, nameOf(fn)], facts: [packageFact(from)] };
  }

  /** The CommonJS file of a package that exports a function. Such a module's top level looks like any other call. */
  #exporter(fn: object): string | undefined {
    if (!this.#exported) {
      this.#exported = new WeakMap();
      for (const [file, module] of Object.entries(createRequire(import.meta.url).cache)) {
        const exports: unknown = file.includes("/node_modules/") ? module?.exports : undefined;
        if (!isObject(exports) || types.isProxy(exports)) continue;
        const members = Object.keys(exports).map((key): unknown => ownDescriptor(exports, key)?.value);
        for (const value of [exports, ...members]) if (typeof value === "function") this.#exported.set(value, file);
      }
    }
    return this.#exported.get(fn);
  }
}

/** To look at a class is to look at its prototype too. If that would call a getter, a method has the same scopes. */
function inspectable(fn: object): object {
  const prototype: unknown = ownDescriptor(fn, "prototype")?.value;
  if (!isObject(prototype) || types.isProxy(prototype) || !wouldRunGetters(prototype)) return fn;
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype)).map(
    ({ get, value }): unknown => get ?? value,
  );
  return members.filter(isObject).find((member) => typeof member === "function" && member !== fn) ?? fn;
}

/** Only the name counts, so one that a call made, as `groupBy` makes `aggregate`, holds more than its items tell. */
function ofHeadrace(fn: object, scopes: readonly Scope[] = []): Description {
  return {
    items: ["headrace", nameOf(fn)],
    facts: [{ kind: "api", name: nameOf(fn) }],
    // The last scope is that of its module, which as CommonJS looks like a call.
    isWorldly:
      ACTORS.has(nameOf(fn)) || scopes.slice(0, -1).some(({ description }) => description.startsWith("Closure")),
  };
}

function isCallScope({ description, object }: Scope): boolean {
  return description !== "Module" && description !== "Script" && Object.keys(object).length <= LARGEST_CALL_SCOPE;
}

function itemsOf(binding: Binding): unknown[] {
  return [binding.kind, binding.kind === "value" ? binding.value : binding.name];
}

/** Static members, methods and the parent class. They can be added after the source was written, as a mixin's are. */
function addMembers(items: unknown[], fn: object): void {
  items.push(Object.getPrototypeOf(fn));
  addProperties(items, fn, (key) => OF_EVERY_FUNCTION.has(key));
  const prototype: unknown = ownDescriptor(fn, "prototype")?.value;
  if (!isObject(prototype) || types.isProxy(prototype) || types.isGeneratorFunction(fn)) return;
  items.push(classOrPrototype(Object.getPrototypeOf(prototype)));
  addProperties(items, prototype, (key) => key === "constructor");
}

/** Node's code differs from one version to the next, so only what it wraps counts, as with `promisify(fn)`. */
function madeByNode(fn: object, source: string, { scopes }: Closure): Description {
  const wrapped = Object.values(scopes.length > 1 ? (scopes[0]?.object ?? {}) : {}).filter(
    (value) => typeof value === "function" && value !== fn,
  );
  const isClass = source.startsWith("class") || /^[A-Z]/.test(nameOf(fn));
  if (isClass || nameOf(fn) === "require") return unseen(`Node's ${nameOf(fn)}`);
  return { items: ["node", nameOf(fn), ...wrapped], isWorldly: true };
}
