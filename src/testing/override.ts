import { DEFAULTS } from "../steps/settings.ts";
import type { Spec } from "../steps/spec.ts";
import { Step, serialOf, specOf, toStep, type ValueOf } from "../steps/step.ts";
import type { GivenRows } from "../table/sources.ts";
import { Table } from "../table/table.ts";
import { kindOf, UserError } from "../text/errors.ts";
import { callerOf } from "../text/site.ts";
import { replanned, tableLike } from "./fused.ts";

/** What can stand for a step: its kind of value or a step that gives one, and for a table also its rows. */
type StandIn<S> =
  S extends Table<infer Columns>
    ? Table<Columns> | (GivenRows<Columns> & readonly unknown[]) | Step<GivenRows<Columns>>
    : ValueOf<S> | Step<ValueOf<S>>;

/** Copies the steps that lead from one step to a target, with another in its place. The replacement is left as it is. */
class Substitution {
  isMet = false;
  /** It may yet be met in what a callback builds. */
  hasCallbacks = false;
  readonly #original: Step<unknown>;
  readonly #replacement: Step<unknown>;
  readonly #copies = new WeakMap<Step<unknown>, Step<unknown>>();

  constructor(original: Step<unknown>, replacement: Step<unknown>) {
    this.#original = original;
    this.#replacement = replacement;
  }

  #isOriginal(step: Step<unknown>): boolean {
    return serialOf(step) === serialOf(this.#original);
  }

  readonly apply = (root: Step<unknown>): Step<unknown> => {
    const pending = [root];
    for (let step = pending.at(-1); step; step = pending.at(-1)) {
      const isOpen = !this.#copies.has(step) && !this.#isOriginal(step);
      const missing = isOpen ? specOf(step).inputs.filter((input) => !this.#copies.has(input)) : [];
      for (const input of missing) pending.push(input);
      if (missing.length > 0) continue;
      pending.pop();
      if (!this.#copies.has(step)) this.#copies.set(step, isOpen ? this.#copy(step) : this.#replacement);
      this.isMet ||= this.#isOriginal(step);
    }
    return this.#copies.get(root) as Step<unknown>;
  };

  /** The replacement, stored under the original's name and in its format. */
  #stored(): Step<unknown> {
    const spec = specOf(this.#original);
    if (spec.kind !== "function" || spec.builtIn) return this.#replacement;
    const { name, site, format } = spec;
    return new Step({
      kind: "function",
      name,
      site,
      format,
      settings: DEFAULTS,
      inputs: [this.#replacement],
      inputNames: ["value"],
      run: ({ value }) => value,
    });
  }

  #copy(step: Step<unknown>): Step<unknown> {
    const spec = specOf(step);
    const copyOf = (input: Step<unknown>): Step<unknown> => this.#copies.get(input) ?? input;
    const fused = this.#original instanceof Table && replanned(spec, this.#original, this.#replacement as Table);
    if (fused) {
      this.isMet = true;
      // The plan has the original for an input only if the replacement is made from it.
      const inputs = fused.spec.inputs.map((input) => {
        const known = fused.before.get(input);
        return known && !this.#isOriginal(known) ? copyOf(known) : input;
      });
      return new Step({ ...fused.spec, inputs }, step);
    }
    const isFileOfIt = spec.kind === "asFile" && spec.inputs.some((input) => this.#isOriginal(input));
    const copy: Spec = { ...spec, inputs: isFileOfIt ? [this.#stored()] : spec.inputs.map(copyOf) };
    this.hasCallbacks ||= copy.kind === "each" || copy.kind === "flatMap";
    if (copy.kind === "each" || copy.kind === "flatMap")
      return new Step({ ...copy, adapt: (built) => this.apply(copy.adapt?.(built) ?? built) }, step);
    return copy.inputs.some((input, i) => input !== spec.inputs[i]) ? new Step(copy, step) : step;
  }
}

const applied = new WeakMap<Step<unknown>, readonly (readonly [Substitution, warning: string])[]>();

/** For a step that has been evaluated, a warning of each override that no callback turned out to need. */
export function unusedIn(step: Step<unknown>): string[] {
  return applied.get(step)?.flatMap(([{ isMet }, warning]) => (isMet ? [] : warning)) ?? [];
}

/**
 * A step like `target`, in which the first of each pair is replaced by the second. What was replaced does not run,
 * unless its replacement is made from it. The result is an ordinary step, so a pipeline can export it.
 *
 * @example
 * const local = override(report, [orders, readCsv("orders.csv", ORDER)], [rate, 0.2]);
 */
export function override<T, const Originals extends readonly Step<unknown>[]>(
  target: Step<T>,
  ...pairs: { readonly [I in keyof Originals]: readonly [Originals[I], NoInfer<StandIn<Originals[I]>>] }
): Step<T> {
  const { place } = callerOf(override);
  const hint = "Write override(target, [step, replacement]).";
  if (!(target instanceof Step))
    throw new UserError(`override needs a step, but was given ${kindOf(target)}`, { place, hint });
  return (pairs as readonly unknown[]).reduce<Step<unknown>>((step, pair, i) => {
    const [original, given] = Array.isArray(pair) && pair.length === 2 ? pair : [];
    if (!(original instanceof Step))
      throw new UserError(`override ${i + 1} is not a step and its replacement`, { place, hint });
    const substitution = new Substitution(
      original,
      original instanceof Table ? tableLike(original, given, place) : toStep(given),
    );
    const copy = substitution.apply(step);
    const refusal = new UserError(`the target does not depend on the step of override ${i + 1}`, {
      place,
      hint: "Give the very step that the pipeline uses. One that is written the same way is another.",
    });
    if (!substitution.isMet && !substitution.hasCallbacks) throw refusal;
    applied.set(copy, [...(applied.get(step) ?? []), [substitution, refusal.message]]);
    return copy;
  }, target) as Step<T>;
}
