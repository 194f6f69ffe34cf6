import { attemptOf } from "../executors/run-function.ts";
import type { Context } from "../steps/function.ts";
import { readSettings, type Settings, type StepOptions } from "../steps/settings.ts";
import type { BuiltIn, FunctionSpec } from "../steps/spec.ts";
import { Step } from "../steps/step.ts";
import { ScratchBytes } from "../store/bytes.ts";
import { writeAndHash } from "../store/formats/codec.ts";
import { FileHandle } from "../store/handles.ts";
import type { Site } from "../text/site.ts";
import { type Computation, compute } from "./compute.ts";
import { refusal } from "./plan/refusal.ts";
import { type Plan, planOf, type Relation } from "./plan/relation.ts";
import type { Fields } from "./plan/types.ts";

/* Every table is a function step to the engine. Its `run` is Headrace's own, so a plan stands for that in its key. */

/** The options of a table's step. */
export type TableOptions = Omit<StepOptions, "trackCode" | "local" | "slurm">;

/** What a step is, apart from its work. */
export interface Heading {
  readonly name: string;
  readonly settings: Settings;
  readonly site: Site;
}

/** `own` names the options that the caller reads itself. */
export function headingOf(name: string, options: TableOptions, site: Site, own: readonly string[] = []): Heading {
  const settings = readSettings(name, options, own, site);
  if (!settings.trackCode)
    throw refusal(`${name} cannot have trackCode: false`, "A table's plan is always part of its key.");
  return { name, settings, site };
}

export function builtInSpec(
  heading: Heading,
  inputs: Readonly<Record<string, Step<unknown>>>,
  builtIn: BuiltIn,
  run: FunctionSpec["run"],
): FunctionSpec {
  return {
    kind: "function",
    ...heading,
    inputs: Object.values(inputs),
    inputNames: Object.keys(inputs),
    format: undefined,
    builtIn,
    run,
  };
}

/** For each step that runs a plan, the plan, and the same step with another. */
export const plans = new WeakMap<BuiltIn, { readonly plan: Plan; withRelation(relation: Relation): FunctionSpec }>();

/** A step that runs a plan. `question` tells apart the things that can be asked of one. */
export function planSpec(
  heading: Heading,
  relation: Relation,
  question: string,
  ask: (computation: Computation) => Promise<unknown>,
): FunctionSpec {
  const plan = planOf(relation);
  const isRaw = plan.relations.some(({ op }) => op === "sql");
  const builtIn: BuiltIn = { plan: (engine) => `${question} ${isRaw ? engine : "any"} ${plan.text}` };
  plans.set(builtIn, { plan, withRelation: (other) => planSpec(heading, other, question, ask) });
  return builtInSpec(
    heading,
    Object.fromEntries(Array.from(plan.inputs, ([step, name]) => [name, step])),
    builtIn,
    (values, context) => compute(plan, values, context, ask),
  );
}

export function tableSpec(heading: Heading, relation: Relation): FunctionSpec {
  return planSpec(heading, relation, "table", (computation) => computation.table(heading.name));
}

export async function spoolFile(lines: AsyncIterable<string>, context: Context): Promise<FileHandle> {
  const attempt = attemptOf(context);
  const bytes = new ScratchBytes(`${context.dir}/rows.jsonl`);
  await bytes.seal(await writeAndHash(lines, bytes.path, context.signal));
  return new FileHandle("rows.jsonl", undefined, bytes, attempt.views.place);
}

/** The rows of a step that gives a {@link spoolFile}. */
export function scanOfSpool(spec: FunctionSpec, fields: Fields, isOrdered: boolean): Relation {
  return {
    op: "scan",
    format: "spool",
    source: new Step(spec),
    options: {},
    fields,
    inputs: [],
    ...(isOrdered && { isOrdered }),
  };
}
