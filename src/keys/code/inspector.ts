import type { Runtime, Session } from "node:inspector";
import { runInThisContext } from "node:vm";
import { requirePackage } from "../../text/packages.ts";

/** One level of what a function has captured. */
export interface Scope {
  /** `Module`, `Script`, `Block`, `Closure (name)` and so on. */
  readonly description: string;
  readonly object: Record<string, unknown>;
}

export interface Closure {
  /** The URL or path of the script that holds the function. Empty for code made by `eval`. */
  readonly script: string;
  /** Innermost first, without the global one. */
  readonly scopes: readonly Scope[];
}

/** `privateProperties` is missing from Node's types. */
interface Properties extends Runtime.GetPropertiesReturnType {
  readonly privateProperties?: readonly { readonly name: string; readonly value?: Runtime.RemoteObject }[];
}

/** A loader may list a function of each of its modules here, with the module's file. It spares asking the debugger. */
export const announced: [fn: object, file: string][] = [];

const GROUP = "headrace";
const LOOKS_BETWEEN_RELEASES = 200;

/**
 * Reads what JavaScript hides, through V8's inspector: in this process, with no port, and without running any of
 * the user's code. The inspector speaks in ids, so real values are passed both ways through `#tray`.
 */
class Inspector {
  readonly #session: Session;
  readonly #tray: { value?: unknown } = {};
  readonly #trayId: string | undefined;
  readonly #scripts = new Map<string, string>();
  #looks = 0;

  constructor() {
    const { Session } = requirePackage<typeof import("node:inspector")>("node:inspector");
    this.#session = new Session();
    this.#session.connect();
    this.#session.on("Debugger.scriptParsed", ({ params }) => this.#scripts.set(params.scriptId, params.url));
    // A test runner may load Headrace in a context of its own, but the inspector evaluates in the main one.
    const main = runInThisContext("globalThis") as Record<string, unknown>;
    main.headraceTray = this.#tray;
    this.#trayId = this.#post<Runtime.EvaluateReturnType>("Runtime.evaluate", {
      expression: "headraceTray",
    }).result.objectId;
    delete main.headraceTray;
  }

  /** A session within the process answers before `post` returns. */
  #post<Reply>(method: string, params: object = {}): Reply {
    let outcome: [Error | null, object | undefined] = [new Error(`The inspector did not answer ${method}`), undefined];
    this.#session.post(method, params, (error, reply) => {
      outcome = [error, reply];
    });
    if (outcome[0]) throw outcome[0];
    return outcome[1] as Reply;
  }

  #onTray(functionDeclaration: string, values: readonly Runtime.RemoteObject[]): Runtime.RemoteObject {
    return this.#post<Runtime.CallFunctionOnReturnType>("Runtime.callFunctionOn", {
      objectId: this.#trayId,
      objectGroup: GROUP,
      functionDeclaration,
      arguments: values.map(({ objectId, unserializableValue, value }) => ({ objectId, unserializableValue, value })),
    }).result;
  }

  /** Like `properties` for each of some objects, with one question for each where that has two. */
  propertiesOfAll(values: readonly object[]): Properties[] {
    return this.properties(values)
      .result.slice(0, values.length)
      .map(({ value }) => this.#propertiesOf(value?.objectId));
  }

  #propertiesOf(objectId: string | undefined): Properties {
    this.#looks++;
    return this.#post<Properties>("Runtime.getProperties", { objectId, ownProperties: true });
  }

  properties(value: object): Properties {
    if (this.#looks >= LOOKS_BETWEEN_RELEASES) {
      this.#post("Runtime.releaseObjectGroup", { objectGroup: GROUP });
      this.#looks = 0;
    }
    this.#tray.value = value;
    const { objectId } = this.#onTray("function () { return this.value }", []);
    this.#tray.value = undefined;
    return this.#propertiesOf(objectId);
  }

  values(remote: readonly Runtime.RemoteObject[]): unknown[] {
    this.#onTray("function (...values) { this.value = values }", remote);
    const values = this.#tray.value as unknown[];
    this.#tray.value = undefined;
    return values;
  }

  script(id: string): string {
    while (!this.#scripts.has(id) && announced.length > 0) {
      const [fn, file] = announced.pop() as [object, string];
      this.#scripts.set(scriptIdOf(this.properties(fn)) ?? "", file);
    }
    if (!this.#scripts.has(id)) {
      // Enabling the debugger names every script, in some 40 ms. It is left off, since it slows the program down.
      this.#post("Debugger.enable");
      this.#post("Debugger.disable");
      if (!this.#scripts.has(id)) this.#scripts.set(id, "");
    }
    return this.#scripts.get(id) ?? "";
  }
}

let started: Inspector | undefined;

function inspector(): Inspector {
  started ??= new Inspector();
  return started;
}

function slot(properties: Properties, name: string): Runtime.RemoteObject | undefined {
  return properties.internalProperties?.find((property) => property.name === `[[${name}]]`)?.value;
}

function scriptIdOf(properties: Properties): string | undefined {
  return (slot(properties, "FunctionLocation")?.value as { scriptId: string } | undefined)?.scriptId;
}

function closuresOf(all: readonly Properties[]): (Closure | undefined)[] {
  const lists = inspector().values(all.map((properties) => slot(properties, "Scopes") ?? { type: "undefined" }));
  return all.map((properties, i) => {
    const id = scriptIdOf(properties);
    if (id === undefined) return undefined;
    const scopes = Array.from((lists[i] ?? []) as ArrayLike<Scope>);
    return { script: inspector().script(id), scopes: scopes.filter(({ description }) => description !== "Global") };
  });
}

const readAhead = new Map<object, Closure | undefined>();

/** What a function has captured. Native and bound functions have no closure. */
export function closureOf(fn: object): Closure | undefined {
  return readAhead.get(fn) ?? closuresOf([inspector().properties(fn)])[0];
}

/** Reads some closures together, which takes half as long, for `use`. That must run none of the user's code. */
export function withClosuresOf<T>(fns: readonly object[], use: () => T): T {
  if (fns.length > 1)
    closuresOf(inspector().propertiesOfAll(fns)).forEach((closure, i) => void readAhead.set(fns[i] as object, closure));
  try {
    return use();
  } finally {
    readAhead.clear();
  }
}

/** The values in some internal slots, such as `Target` and `Handler` of a proxy. */
export function slotsOf(value: object, ...names: string[]): unknown[] {
  const properties = inspector().properties(value);
  return inspector().values(names.map((name) => slot(properties, name) ?? { type: "undefined" }));
}

/** The names and values of an object's `#private` fields, in turn. */
export function privateFieldsOf(value: object): unknown[] {
  const fields = inspector().properties(value).privateProperties ?? [];
  const values = inspector().values(fields.map((field) => field.value ?? { type: "undefined" }));
  return fields.flatMap((field, i) => (field.value ? [field.name, values[i]] : []));
}

export function isEmptyWeakCollection(value: object): boolean {
  return (slot(inspector().properties(value), "Entries")?.description ?? "Array(0)") === "Array(0)";
}
