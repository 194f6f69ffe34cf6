import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Resources } from "../executors/services.ts";
import type { RunOptions } from "../run/options.ts";
import { emitWarning, start } from "../run/run.ts";
import type { Step } from "../steps/step.ts";
import { MemoryBackend } from "../store/backends/memory.ts";
import { removeAtExit } from "../store/workspace.ts";
import { unusedIn } from "./override.ts";

export type EvaluateOptions = Pick<RunOptions, "root" | "params" | "jobs" | "signal" | "onWarning">;

// A test runner loads this module once for each test file.
const backend = new MemoryBackend();
const resources = new Resources();
let workspace: string | undefined;

/**
 * Gives a step's value, with a store in memory and one DuckDB for the whole test file. It writes nothing to the project.
 *
 * @example
 * expect(await evaluate(override(summary, [march, []]))).toEqual({ days: 0, words: {} });
 */
export async function evaluate<T>(step: Step<T>, options: EvaluateOptions = {}): Promise<T> {
  workspace ??= removeAtExit(mkdtempSync(join(tmpdir(), "headrace-kit-")));
  const inMemory = { ...options, store: "memory://tests", backends: { memory: () => backend } };
  const { values } = await start({ step }, inMemory, { workspace, resources, unrecorded: true });
  for (const warning of unusedIn(step)) (options.onWarning ?? emitWarning)(warning);
  return values.step as T;
}
