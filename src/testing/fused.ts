import type { FunctionSpec, Spec } from "../steps/spec.ts";
import type { Step } from "../steps/step.ts";
import type { Relation } from "../table/plan/relation.ts";
import { fromRows } from "../table/sources.ts";
import { plans } from "../table/steps.ts";
import { relationOf, Table } from "../table/table.ts";
import { UserError } from "../text/errors.ts";

/* A table that is not stored is no step of its own, but a part of its consumers' plans. So it is replaced there. */

/** The relation that each copy was made from, so that a later override still knows it. */
const originals = new WeakMap<Relation, Relation>();

/** What replaces a table, as a table with the same columns in the same order. */
export function tableLike({ schema }: Table, given: unknown, place: string | undefined): Table {
  if (!(given instanceof Table)) return fromRows(given as never, schema);
  const [name, type] = Object.entries(schema).find(([name, type]) => given.schema[name] !== type) ?? [];
  if (name === undefined) return given.select(...Object.keys(schema));
  throw new UserError(`what replaces a table needs its column "${name}" of type ${type}`, {
    place,
    hint: "Add or cast it.",
  });
}

/** A step that runs a plan, with one table in the plan replaced. It gives nothing if the plan does not have that table. */
export function replanned(
  spec: Spec,
  original: Table,
  replacement: Table,
): { spec: FunctionSpec; before: Map<Step<unknown>, Step<unknown>> } | undefined {
  const planned = spec.kind === "function" && spec.builtIn ? plans.get(spec.builtIn) : undefined;
  if (!planned) return undefined;
  const [from, to] = [relationOf(original, "override"), relationOf(replacement, "override")];
  const copies = new Map<Relation, Relation>();
  for (const relation of planned.plan.relations) {
    const first = originals.get(relation) ?? relation;
    if (first === from) copies.set(relation, to);
    else if (relation.inputs.some((input) => copies.has(input))) {
      const copy = { ...relation, inputs: relation.inputs.map((input) => copies.get(input) ?? input) };
      copies.set(relation, copy);
      originals.set(copy, first);
    }
  }
  const root = copies.get(planned.plan.relations.at(-1) as Relation);
  // An earlier override may have changed the step's inputs, which its plan does not show.
  const before = new Map(Array.from(planned.plan.inputs.keys(), (step, i) => [step, spec.inputs[i] as Step<unknown>]));
  return root && { spec: planned.withRelation(root), before };
}
