import { leaveToRun } from "../load/until-run.ts";
import { isRecord, type Values } from "../steps/all.ts";
import { Step } from "../steps/step.ts";
import { kindOf, UserError } from "../text/errors.ts";
import { execute } from "./execute.ts";
import type { Controls, Targets } from "./execution.ts";
import type { RunOptions } from "./options.ts";
import { describeFailure, type Summary, summarise } from "./summary.ts";

export interface RunResult<T> extends Summary {
  /** The value of each target. With `only`, one that has no result is left out. */
  readonly values: T;
}

/** A step failed, or the run was interrupted. `cause` is what the first failing step threw. */
export class RunError extends Error {
  override readonly name = "RunError";
  /** What was done all the same, with the values of the targets that have one. */
  readonly result: RunResult<Record<string, unknown>>;

  constructor(result: RunResult<Record<string, unknown>>, cause: unknown) {
    const [first, ...others] = result.failures;
    const more = others.length > 0 ? `\n(and ${others.length} more, in result.failures)` : "";
    super(first ? describeFailure(first) + more : "the run was interrupted", { cause });
    this.result = result;
  }
}

function checkTargets(targets: unknown): void {
  const hint = "Name each step that you want, as in run({ top }).";
  if (!isRecord(targets)) throw new UserError(`the targets must be a record, but are ${kindOf(targets)}`, { hint });
  for (const [name, target] of Object.entries(targets)) {
    if (!(target instanceof Step)) throw new UserError(`the target ${name} is ${kindOf(target)}, not a step`, { hint });
  }
}

export function emitWarning(message: string): void {
  process.emitWarning(message, "HeadraceWarning");
}

export async function start(
  targets: Targets,
  options: RunOptions,
  controls: Controls,
): Promise<RunResult<Record<string, unknown>>> {
  await leaveToRun();
  checkTargets(targets);
  const onWarning = options.onWarning ?? emitWarning;
  const execution = await execute(targets, { ...options, onWarning }, controls);
  const result = { ...summarise(execution), values: execution.values };
  if (!result.ok) throw new RunError(result, execution.cause ?? options.signal?.reason);
  return result;
}

/**
 * Brings the targets up to date, and gives their values. It rejects with a {@link RunError} if a step fails.
 *
 * @example
 * const { values } = await run({ top }, { store: "/shared/store", params: { limit: 5 } });
 */
export async function run<T extends Targets>(targets: T, options: RunOptions = {}): Promise<RunResult<Values<T>>> {
  return (await start(targets, options, {})) as RunResult<Values<T>>;
}

/** Says what {@link run} would do, and why, without running any step. */
export async function plan(targets: Targets, options: RunOptions = {}): Promise<Summary> {
  const { values: _, ...summary } = await start(targets, options, { dryRun: true });
  return summary;
}
