import { kindOf, UserError } from "../text/errors.ts";
import { callerOf } from "../text/site.ts";
import { Step, toStep, type ValueOf } from "./step.ts";

/** A list or record of steps and plain values, with each step replaced by its value. */
export type Values<Parts> = { -readonly [Key in keyof Parts]: ValueOf<Parts[Key]> };

export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== "object" || value === null) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === Object.prototype || prototype === null;
}

/**
 * Gathers steps into one step of a tuple, an array or a record.
 *
 * @example
 * const both = all({ model, score }); // Step<{ model: File; score: number }>
 */
export function all<Parts extends readonly unknown[] | [] | Record<string, unknown>>(
  parts: Parts,
): Step<Values<Parts>> {
  const site = callerOf(all);
  if (!Array.isArray(parts) && !isRecord(parts)) {
    throw new UserError(`all needs a list or a record, but was given ${kindOf(parts)}`, {
      place: site.place,
      hint: "Write all([a, b]) or all({ a, b }).",
    });
  }
  const keys = Array.isArray(parts) ? undefined : Object.keys(parts);
  return new Step({ kind: "all", inputs: Object.values(parts).map(toStep), site, keys });
}
