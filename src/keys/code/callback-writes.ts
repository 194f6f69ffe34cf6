import { types } from "node:util";
import type { Digest } from "../digest.ts";
import { spell } from "./bindings.ts";
import { builtinName } from "./builtins.ts";
import { sourceOf } from "./function-syntax.ts";
import { isObject, Merkle } from "./merkle.ts";
import { describeObject } from "./objects.ts";
import type { Trace } from "./trace.ts";
import type { Tracker } from "./tracker.ts";

/** A nested fan-out has a callback for each item. After this many of one source, the rest are taken to do the same. */
const MOST_WATCHED = 8;

/** The data in some objects as it is now. Functions count as opaque, so this needs no look into closures. */
function census(objects: readonly (readonly [string, object])[]): Digest[] {
  const isOpaque = (value: object): boolean =>
    typeof value === "function" || types.isProxy(value) || types.isPromise(value) || builtinName(value) !== undefined;
  const merkle = new Merkle((value) => (isOpaque(value) ? { items: [] } : describeObject(value)), String);
  return objects.map(([, object]) => merkle.digestOf(object));
}

/**
 * Finds the outer variables that an `each` or `flatMap` callback changes as it builds steps. Keys have those variables
 * as they were at load, so a step that reads one needs a wider key. An assignment shows in the syntax. A change
 * within an object can be made in too many ways for that, so the objects are compared before and after.
 */
export class CallbackWrites {
  readonly #tracker: Tracker;
  readonly #bySource = new Map<string, { readonly written: Set<string>; watched: number }>();

  constructor(tracker: Tracker) {
    this.#tracker = tracker;
  }

  /** Call this before the callback. What it returns is to be called after, and gives the variables. */
  watch(callback: object, trace: Trace | undefined): () => ReadonlySet<string> {
    const known = this.#bySource.get(sourceOf(callback)) ?? { written: new Set<string>(), watched: 0 };
    this.#bySource.set(sourceOf(callback), known);
    const { written } = known;
    if (known.watched++ >= MOST_WATCHED) return () => written;

    let couldMutate = false;
    for (const [reference, binding] of this.#tracker.state.usedAtOnce(callback)) {
      if (reference.writes)
        written.add(binding.kind === "env" ? `process.env.${binding.name}` : (spell(reference)[0] ?? ""));
      if (binding.kind !== "value" || !isObject(binding.value)) continue;
      const used = this.#tracker.trace(binding.value);
      for (const variable of used.assigned()) written.add(variable);
      couldMutate ||= !used.isHeadraces();
    }
    const objects = couldMutate ? (trace?.objects() ?? []) : [];
    const before = census(objects);
    return () => {
      const after = census(objects);
      for (const [i, [variable]] of objects.entries()) if (after[i] !== before[i]) written.add(variable);
      return written;
    };
  }
}
