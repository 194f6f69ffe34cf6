import { Step } from "./step.ts";

/** A step that has no value, and is done when some others are. */
export function after(steps: readonly Step<unknown>[]): Step<undefined> {
  return new Step({ kind: "after", inputs: steps, site: undefined });
}
