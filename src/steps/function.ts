import { kindOf, UserError } from "../text/errors.ts";
import { callerOf, loadingModule } from "../text/site.ts";
import { isRecord, type Values } from "./all.ts";
import { type FormatFor, isFormat } from "./format.ts";
import type { Dir, File } from "./handles.ts";
import { readSettings, type StepOptions } from "./settings.ts";
import type { FunctionSpec } from "./spec.ts";
import { Step, toStep } from "./step.ts";

/** What a function step gets besides its inputs. */
export interface Context {
  /** Fires when the step times out or the run is interrupted. */
  readonly signal: AbortSignal;
  /** Adds a line to the step's log. It takes what `console.log` takes. */
  readonly log: (...values: unknown[]) => void;
  /** An empty scratch folder of this attempt's own. */
  readonly dir: string;
  /** A handle to return for a file that the step wrote in {@link dir}. */
  readonly file: (name: string) => File;
  /** A handle to return for a folder that the step wrote in {@link dir}. */
  readonly directory: (name: string) => Dir;
}

/** What consumers get for a `T`: the same, except that a generator comes back as a stream that can be read again. */
export type Delivered<T> = T extends AsyncIterable<infer Item> ? AsyncIterable<Item> : T;

export interface FunctionOptions<Inputs, T> extends StepOptions {
  /** Steps and plain values, by the names that `run` gets them under. */
  readonly inputs?: Inputs;
  readonly run: (values: NoInfer<Values<Inputs>>, context: Context) => T;
  /** How the value is stored. */
  readonly format?: NoInfer<FormatFor<Delivered<Awaited<T>>>>;
  /** Run it in a worker process, beside other steps. For work that keeps a CPU busy. */
  readonly worker?: boolean;
}

/**
 * A step that calls a function.
 *
 * @example
 * const lines = step("lines", {
 *   inputs: { notes: file("notes.txt") },
 *   run: async ({ notes }) => (await notes.text()).split("\n").length,
 * });
 */
export function step<T, Inputs extends Record<string, unknown> = Record<never, never>>(
  name: string,
  options: FunctionOptions<Inputs, T>,
): Step<Delivered<Awaited<T>>> {
  const site = callerOf(step);
  const settings = readSettings(name, options, ["inputs", "run", "format", "worker"], site);
  const { inputs = {}, run, format, worker = false } = options;
  const refusal = (problem: string, hint: string): UserError => new UserError(problem, { place: site.place, hint });

  if (typeof run !== "function") {
    throw refusal(`run of ${name} must be a function, but is ${kindOf(run)}`, "To run a process, use command().");
  }
  if (!isRecord(inputs)) {
    throw refusal(`inputs of ${name} must be a record, but is ${kindOf(inputs)}`, "Write inputs: { reads, limit }.");
  }
  if (format !== undefined && !isFormat(format)) {
    throw refusal(`format of ${name} is not a format`, "Use one of `formats`, or give suffix, encode and decode.");
  }
  if (typeof worker !== "boolean") throw refusal(`worker of ${name} must be true or false`, "Write worker: true.");
  return new Step({
    kind: "function",
    name,
    settings,
    site,
    inputs: Object.values(inputs).map(toStep),
    inputNames: Object.keys(inputs),
    run: run as FunctionSpec["run"],
    format,
    ...(worker && { worker, module: loadingModule() }),
  });
}
