import { types } from "node:util";
import { Step } from "../../steps/step.ts";
import { withArticle } from "../../text/errors.ts";
import { digestBytes } from "../digest.ts";
import { STANDS_FOR, type StandIn } from "../identity.ts";
import { forwardedBy, ownDescriptor } from "./bindings.ts";
import { builtinName } from "./builtins.ts";
import { type Description, unseen } from "./facts.ts";
import { sourceOf } from "./function-syntax.ts";
import { isEmptyWeakCollection, privateFieldsOf, slotsOf } from "./inspector.ts";
import { isObject } from "./merkle.ts";

/** Built-in classes whose instances hold nothing but their own properties. */
const TRANSPARENT = /^(Object|Array|\w*Error|node:events)\.prototype$/;

const REGEXP_PARTS = "source hasIndices global ignoreCase multiline dotAll unicode unicodeSets sticky".split(" ");

/** The instance that an arrow function in a class field has as its `this`. */
export const fieldOwners: WeakMap<object, object> = new WeakMap();

/** Appends an object's own properties to `items`. A getter is described, never called. */
export function addProperties(items: unknown[], holder: object, skipped?: (key: PropertyKey) => boolean): void {
  for (const key of Reflect.ownKeys(holder)) {
    const descriptor = skipped?.(key) ? undefined : ownDescriptor(holder, key);
    if (!descriptor) continue;
    const known = "value" in descriptor ? descriptor : descriptor.get && !descriptor.set && forwardedBy(descriptor.get);
    if (known) items.push("=", key, known.value);
    else items.push("accessor", key, descriptor.get, descriptor.set);
  }
  items.push("end");
}

/** A prototype is described by its class, where it has one, since a package's class stands for all its methods. */
export function classOrPrototype(prototype: object | null): object | null {
  if (prototype === null || types.isProxy(prototype) || builtinName(prototype) !== undefined) return prototype;
  const maker: unknown = ownDescriptor(prototype, "constructor")?.value;
  return typeof maker === "function" && ownDescriptor(maker, "prototype")?.value === prototype ? maker : prototype;
}

/** Describes any object but a function. */
export function describeObject(value: object): Description {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Array.prototype && Array.isArray(value)) return describeArray(value);
  if (types.isModuleNamespaceObject(value)) {
    const main: unknown = ownDescriptor(value, "default")?.value;
    if (isObject(main) && builtinName(main) !== undefined) return { items: ["module", main] };
  }

  if (ownDescriptor(value, "_isStdio")?.value === true) return { items: ["standard stream"] };

  const classes: string[] = [];
  let base: string | undefined;
  for (let next: object | null = value; next && !base && !types.isProxy(next); next = Object.getPrototypeOf(next)) {
    const standsFor = ownDescriptor(next, STANDS_FOR)?.value as StandIn[typeof STANDS_FOR] | undefined;
    if (standsFor)
      return { items: ["own", ...standsFor.call(value)], facts: [{ kind: "handle", handle: value as StandIn }] };
    if (next === Step.prototype) return { items: ["step"], facts: [{ kind: "step", step: value as Step<unknown> }] };
    base = builtinName(next);
    const maker = next === value ? next : classOrPrototype(next);
    if (typeof maker === "function") classes.push(sourceOf(maker));
  }

  const contents = builtinContents(value, base);
  if (contents === undefined) return unseen(withArticle(/(\w+)\.prototype$/.exec(base ?? "")?.[1] ?? "handle"));
  const items: unknown[] = ["object", classOrPrototype(prototype), contents.length, ...contents];
  // An error's stack holds paths, and what Node keeps on its own objects differs from one version to the next.
  const isError = types.isNativeError(value);
  const isInternal = (key: PropertyKey): boolean =>
    isError
      ? key === "stack"
      : contents.length > 0 && (typeof key === "symbol" || !ownDescriptor(value, key)?.enumerable);
  if (!ArrayBuffer.isView(value)) addProperties(items, value, isInternal);
  if (classes.some((source) => source.includes("#"))) {
    if (wouldRunGetters(value)) return { items, facts: unseen("the private fields of an object").facts ?? [] };
    items.push(...privateFieldsOf(value));
  }
  for (const item of classes.length > 0 ? items : []) {
    if (typeof item === "function" && classes.some((source) => source.includes(sourceOf(item)))) {
      fieldOwners.set(item, value);
    }
  }
  return { items };
}

/** The inspector reads these from what looks like an error or an array, to describe it. */
export function wouldRunGetters(value: object): boolean {
  const found = (key: string): PropertyDescriptor | undefined => {
    let descriptor: PropertyDescriptor | undefined;
    for (
      let next: object | null = value;
      next && !descriptor && !types.isProxy(next);
      next = Object.getPrototypeOf(next)
    ) {
      descriptor = ownDescriptor(next, key);
    }
    return descriptor;
  };
  const keys = types.isNativeError(value) ? ["name", "message"] : found("splice") ? ["splice", "length"] : [];
  return keys.some((key) => found(key)?.get);
}

function describeArray(array: readonly unknown[]): Description {
  const items: unknown[] = ["array", array.length];
  const keys = Object.keys(array);
  const isDense = keys.length === array.length && (keys.length === 0 || keys.at(-1) === String(array.length - 1));
  for (let i = 0; isDense && i < array.length; i++) {
    const descriptor = ownDescriptor(array, i);
    items.push(descriptor?.get ?? descriptor?.value);
  }
  if (!isDense) addProperties(items, array);
  return { items };
}

/** Reads a property of a built-in class past whatever a subclass puts in front of it. */
function builtinGet(kind: { readonly prototype: object }, key: string, value: object): unknown {
  return Reflect.get(kind.prototype, key, value);
}

/** What an instance of a built-in class holds in its internal slots, or nothing if that cannot be read. */
function builtinContents(value: object, base: string | undefined): unknown[] | undefined {
  if (base === "Object.prototype" && !types.isGeneratorObject(value) && !types.isExternal(value)) return [];
  if (types.isMap(value)) return ["map", Array.from(Map.prototype.entries.call(value)).flat()];
  if (types.isSet(value)) return ["set", Array.from(Set.prototype.values.call(value))];
  if (types.isDate(value)) return [Date.prototype.getTime.call(value)];
  if (types.isRegExp(value)) return REGEXP_PARTS.map((key) => builtinGet(RegExp, key, value));
  if (types.isAnyArrayBuffer(value)) return [digestBytes(new Uint8Array(value))];
  if (ArrayBuffer.isView(value)) return [digestBytes(new Uint8Array(value.buffer, value.byteOffset, value.byteLength))];
  if (types.isBoxedPrimitive(value)) return slotsOf(value, "PrimitiveValue");
  if (types.isWeakMap(value) || types.isWeakSet(value)) return isEmptyWeakCollection(value) ? ["empty"] : undefined;
  if (types.isGeneratorObject(value) || types.isExternal(value)) return undefined;
  if (types.isPromise(value)) {
    const settled = slotsOf(value, "PromiseState", "PromiseResult");
    return settled[0] === "pending" ? undefined : settled;
  }
  if (base === undefined || TRANSPARENT.test(base)) return [];
  if (value instanceof URL) return [builtinGet(URL, "href", value)];
  if (value instanceof URLSearchParams) return [URLSearchParams.prototype.toString.call(value)];
  if (value instanceof TextEncoder) return ["utf-8"];
  if (value instanceof TextDecoder)
    return ["encoding", "fatal", "ignoreBOM"].map((key) => builtinGet(TextDecoder, key, value));
  if (value instanceof Headers) return [Array.from(Headers.prototype.entries.call(value))];
  return base.startsWith("Intl.") && "resolvedOptions" in value ? chosenOptions(value as Intl.Collator) : undefined;
}

/** The locale of a formatter, and those of its options that are not the defaults, of which newer versions have more. */
function chosenOptions(formatter: Intl.Collator): unknown[] {
  const options = formatter.resolvedOptions();
  const { style, currency, unit, type } = options as unknown as Record<string, unknown>;
  const Formatter = formatter.constructor as new (locale: string, options: object) => Intl.Collator;
  const usual = new Map(
    Object.entries(new Formatter(options.locale, { style, currency, unit, type }).resolvedOptions()),
  );
  const chosen = Object.entries(options).filter(([key, option]) => String(option) !== String(usual.get(key)));
  return [options.locale, style, currency, unit, type, ...chosen.sort().flat()];
}
