import { kindOf, UserError } from "../text/errors.ts";
import { callerOf } from "../text/site.ts";
import { flagOf } from "../text/units.ts";
import { isRecord } from "./all.ts";
import type { ParamSpec } from "./spec.ts";
import { NO_INPUTS, Step } from "./step.ts";

type Json = string | number | boolean | null | readonly Json[] | { readonly [key: string]: Json };
type Widened<T> = T extends string ? string : T extends number ? number : T extends boolean ? boolean : T;

/**
 * The name of every param made so far. A param that only a callback or another target uses is in no graph yet, and
 * setting it is no mistake.
 */
export const declaredParams: Set<string> = new Set();

/**
 * A value that `--param NAME=VALUE` or the `params` of `run()` can set. It has the type of its default.
 *
 * @example
 * const limit = param("limit", 20); // Step<number>
 */
export function param<T extends NonNullable<Json>>(name: string, fallback: T): Step<Widened<T>> {
  const site = callerOf(param);
  if (typeof name !== "string" || !/^[^\s=]+$/.test(name)) {
    throw new UserError('a param\'s name must be one word with no "=" in it', { place: site.place });
  }
  if (typeOf(fallback) === undefined) {
    throw new UserError(`the default of param ${name} is ${kindOf(fallback)}`, {
      place: site.place,
      hint: "Give a string, a number, a boolean, a list or a record. The default sets the param's type.",
    });
  }
  declaredParams.add(name);
  return new Step({ kind: "param", inputs: NO_INPUTS, site, name, fallback });
}

function typeOf(value: unknown): string | undefined {
  if (Array.isArray(value)) return "a JSON list";
  if (isRecord(value)) return "a JSON object";
  if (typeof value === "boolean") return "true or false";
  return typeof value === "string" || typeof value === "number" ? `a ${typeof value}` : undefined;
}

function parse(text: string, fallback: unknown): unknown {
  if (typeof fallback === "number") return /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text) : text;
  if (typeof fallback === "boolean") return flagOf(text) ?? text;
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

/** The value of a param in a run that sets `params`. Text is read as the type of the default. */
export function paramValue({ name, fallback, site }: ParamSpec, params: Readonly<Record<string, unknown>>): unknown {
  const given = Object.hasOwn(params, name) ? params[name] : undefined;
  if (given === undefined) return fallback;
  const value = typeof given === "string" && typeof fallback !== "string" ? parse(given, fallback) : given;
  if (
    typeof value === "number" &&
    typeof given === "string" &&
    /^[-+]?\d+$/.test(given) &&
    !Number.isSafeInteger(value)
  )
    throw new UserError(`param ${name} was set to ${given}, which has more digits than a number holds`, {
      place: site?.place,
      hint: "Give it a string as its default.",
    });
  if (typeOf(value) === typeOf(fallback)) return value;
  const shown = typeof given === "string" ? JSON.stringify(given) : kindOf(given);
  throw new UserError(`param ${name} must be ${typeOf(fallback)}, but was set to ${shown}`, {
    place: site?.place,
    hint: `Its default is ${JSON.stringify(fallback)}.`,
  });
}
