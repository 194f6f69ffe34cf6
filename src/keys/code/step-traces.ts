import type { Spec } from "../../steps/spec.ts";
import type { Trace } from "./trace.ts";
import type { Tracker } from "./tracker.ts";

export interface StepTraces {
  /** What its function or plain value reaches. */
  readonly code: Trace | undefined;
  readonly format: Trace | undefined;
}

/** Reads what a step's key has of the user's code and values. `engine` is the one that tables run on. */
export function tracesOf(spec: Spec, tracker: Tracker, engine: "duckdb" | "spark"): StepTraces {
  if (spec.kind === "constant") return { code: tracker.trace(spec.value), format: undefined };
  if (spec.kind !== "function")
    return { code: "fn" in spec ? tracker.traceEntry(spec.fn) : undefined, format: undefined };
  const { builtIn, settings } = spec;
  const code = builtIn
    ? tracker.trace([builtIn.plan(engine), builtIn.callback], settings.passEnv)
    : settings.trackCode
      ? tracker.traceEntry(spec.run, settings.passEnv)
      : undefined;
  return { code, format: spec.format && tracker.trace(spec.format, settings.passEnv) };
}
