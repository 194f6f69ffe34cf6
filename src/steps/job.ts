import type { StandardSchemaV1 } from "@standard-schema/spec";
import { kindOf, UserError } from "../text/errors.ts";
import { callerOf, loadingModule, type Site } from "../text/site.ts";
import type { ExpandSpec } from "./spec.ts";
import { Step, specOf, toStep } from "./step.ts";

declare const types: unique symbol;

const ISSUES_SHOWN = 5;

/** The input of a job does not fit its schema. */
export class BadInput extends UserError {}

/** A job's step with no input yet. It has the code that all its steps share. */
export let templateOf: (job: Job) => Step<unknown>;
/** Like `with`, for a schema that may be async. */
export let stepFor: (job: Job, input: unknown) => Promise<Step<unknown>>;

/** A step with an input, for the job server. */
export class Job<in Input = never, out Output = unknown> {
  declare readonly [types]: (input: Input) => Output;
  readonly #schema: StandardSchemaV1;
  readonly #template: Step<unknown>;

  static {
    templateOf = (job) => job.#template;
    stepFor = async (job, input) => job.#stepOf(await job.#schema["~standard"].validate(input));
  }

  constructor(schema: StandardSchemaV1, fn: ExpandSpec["fn"], site: Site) {
    const inputs = [toStep(undefined)];
    this.#schema = schema;
    this.#template = new Step({ kind: "flatMap", inputs, site, fn, label: undefined, module: loadingModule() });
  }

  #stepOf(checked: StandardSchemaV1.Result<unknown>): Step<Output> {
    if (!checked.issues) return new Step({ ...specOf(this.#template), inputs: [toStep(checked.value)] });
    const faults = checked.issues.slice(0, ISSUES_SHOWN).map(({ path = [], message }) => {
      const keys = path.map((part) => String(typeof part === "object" ? part.key : part));
      return `${["input", ...keys].join(".")}: ${message}`;
    });
    throw new BadInput(`the input does not fit the job's schema: ${faults.join("; ")}`);
  }

  /** The job's step for one input, to run or to test without a server. */
  with(input: Input): Step<Output> {
    const checked = this.#schema["~standard"].validate(input);
    if (checked instanceof Promise)
      throw new UserError("with() cannot wait for an async schema", { hint: "Give the input to a server." });
    return this.#stepOf(checked);
  }
}

/**
 * A step with an input, which any Standard Schema checks. Export it, and `headrace serve` runs it on request.
 *
 * @example
 * export const dailyStats = job(z.object({ day: z.iso.date() }), ({ day }) => statisticsOf(day));
 */
export function job<Schema extends StandardSchemaV1, Output>(
  schema: Schema,
  build: (input: StandardSchemaV1.InferOutput<Schema>) => Step<Output> | Promise<Step<Output>>,
): Job<StandardSchemaV1.InferInput<Schema>, Output> {
  const site = callerOf(job);
  if (typeof schema?.["~standard"]?.validate !== "function") {
    throw new UserError(`job needs a Standard Schema, but was given ${kindOf(schema)}`, {
      place: site.place,
      hint: "Write job(schema, (input) => step), with a schema of Zod, Valibot or ArkType.",
    });
  }
  if (typeof build !== "function")
    throw new UserError(`job needs a function, but was given ${kindOf(build)}`, { place: site.place });
  return new Job(schema, build as ExpandSpec["fn"], site);
}
