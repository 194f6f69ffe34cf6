import type { Digest } from "../digest.ts";
import { type Binding, bind, nameOf, spell } from "./bindings.ts";
import { closureOf, type Scope } from "./inspector.ts";
import { isObject } from "./merkle.ts";
import type { Reference } from "./references.ts";
import type { Syntax } from "./syntax.ts";

export type Bound = readonly [Reference, Binding];

/** How a run left a variable that its own steps write to, and what the variable was before. */
interface Drift {
  readonly before: unknown;
  readonly after: Digest;
}

/** How {@link SharedState} sees values. */
export interface Eyes {
  /** Makes `current` forget what it has seen. */
  lookAgain(): void;
  /** The digest that a value has now, whatever it had when it was first read. */
  current(value: unknown): Digest;
  /** Something that stands for a value as it was when it was first read. */
  first(value: unknown): unknown;
  /** Whether it is something that a package made, which may fill caches of its own as it is used. */
  isPackaged(value: unknown): boolean;
}

/** Kept from one `run()` to the next, by the variable's object, or else by the function that holds the variable. */
const drifts = new WeakMap<object, Map<string, Drift>>();

function sameBinding(a: Binding, b: Binding): boolean {
  if (a.kind === "value") return b.kind === "value" && Object.is(a.value, b.value);
  return a.kind === b.kind && a.name === b.name;
}

function anchorOf(fn: object, { name }: Reference, scopes: readonly Scope[]): object {
  const value = scopes.find(({ object }) => Object.hasOwn(object, name))?.object[name];
  return isObject(value) ? value : fn;
}

/**
 * Module state moves as steps run: a memo fills, a counter grows. Keys must not move with it, or they would depend
 * on the order in which steps finish. So what the pipeline reaches is read once, before any step runs. A closure
 * that a callback makes later gets those readings for the variables outside the callback, and is recognised by its
 * source, which stands inside the callback's.
 */
export class SharedState {
  readonly #eyes: Eyes | undefined;
  /** By a nested function's id and a reference's key. `undefined` where two outer functions disagree. */
  readonly #atLoad = new Map<string, Map<string, Binding | undefined>>();
  /** By a nested function's id, the variables that some outer function makes anew at each call. */
  readonly #locals = new Map<string, Set<string>>();
  readonly #bound = new WeakMap<object, readonly Bound[]>();
  readonly #readAtLoad: object[] = [];
  #loading = true;

  constructor(eyes: Eyes | undefined) {
    this.#eyes = eyes;
  }

  /** From now on steps may run. */
  freeze(): void {
    this.#loading = false;
  }

  bindingsOf(fn: object, syntax: Syntax, scopes: readonly Scope[]): readonly Bound[] {
    const bound = syntax.references.map((reference): Bound => {
      const isShared = !this.#loading && !this.#locals.get(syntax.id)?.has(reference.name);
      const earlier = isShared ? this.#atLoad.get(syntax.id)?.get(reference.key) : undefined;
      return [reference, earlier ?? this.#read(fn, reference, scopes)];
    });
    // A step's own function is no callback's helper, and a fan-out has very many of them.
    if (this.#loading || nameOf(fn) !== "run") this.#bound.set(fn, bound);
    if (this.#loading) {
      this.#readAtLoad.push(fn);
      this.#noteNested(syntax, bound);
    }
    return bound;
  }

  #read(fn: object, reference: Reference, scopes: readonly Scope[]): Binding {
    const binding = bind(reference, scopes);
    const drift = drifts.get(anchorOf(fn, reference, scopes))?.get(reference.key);
    const isAsLeft = drift && binding.kind === "value" && this.#eyes?.current(binding.value) === drift.after;
    return isAsLeft ? { kind: "value", value: drift.before } : binding;
  }

  #noteNested({ nested }: Syntax, bound: readonly Bound[]): void {
    const byKey = new Map(nested.length > 0 ? bound.map(([{ key }, binding]) => [key, binding]) : []);
    for (const { id, outer, locals } of nested) {
      const known = this.#atLoad.get(id) ?? new Map<string, Binding | undefined>();
      this.#atLoad.set(id, known);
      this.#locals.set(id, new Set([...(this.#locals.get(id) ?? []), ...locals]));
      for (const key of outer) {
        const [earlier, binding] = [known.get(key), byKey.get(key)];
        known.set(key, !known.has(key) || (earlier && binding && sameBinding(earlier, binding)) ? binding : undefined);
      }
    }
  }

  /** What a callback uses while it builds steps, as opposed to what only the functions of those steps use. */
  usedAtOnce(callback: object): Bound[] {
    return (this.#bound.get(callback) ?? []).filter(([{ deferred }]) => !deferred);
  }

  /**
   * Notes how the run left the variables that its steps write to, and packages' objects. If the next `run()` in this process finds them
   * so, it reads them as this run did. A change that anyone else makes in between still counts.
   */
  noteDrift(): void {
    const reads = this.#readAtLoad.flatMap((fn) => (this.#bound.get(fn) ?? []).map((bound) => [fn, ...bound] as const));
    const written = new Set(reads.filter(([, { writes }]) => writes).map(([, reference]) => spell(reference)[0]));
    const eyes = this.#eyes;
    eyes?.lookAgain();
    for (const [fn, reference, before] of reads) {
      if (!eyes || before.kind !== "value" || !(written.has(spell(reference)[0]) || eyes.isPackaged(before.value)))
        continue;
      const scopes = closureOf(fn)?.scopes ?? [];
      const after = bind(reference, scopes);
      if (after.kind !== "value") continue;
      const anchor = anchorOf(fn, reference, scopes);
      const drift = { before: eyes.first(before.value), after: eyes.current(after.value) };
      drifts.set(anchor, (drifts.get(anchor) ?? new Map()).set(reference.key, drift));
    }
  }
}
