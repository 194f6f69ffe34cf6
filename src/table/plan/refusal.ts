import { isRecord } from "../../steps/all.ts";
import { kindOf, UserError } from "../../text/errors.ts";
import { formatPosition, userFrames } from "../../text/site.ts";
import { suggest } from "../../text/suggest.ts";

/** A fault in the call that is being made now, placed at the user's line. */
export function refusal(problem: string, hint?: string): UserError {
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 50;
  const [position] = userFrames(new Error().stack);
  Error.stackTraceLimit = stackTraceLimit;
  return new UserError(problem, { place: position && formatPosition(position), hint });
}

export function wholeNumber(value: unknown, what: string, least: number, most = 2 ** 31 - 1): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= least && value <= most) return value;
  throw refusal(`${what} must be a whole number from ${least} to ${most}`);
}

export function checkOptionNames(options: unknown, known: readonly string[], of: string): void {
  if (!isRecord(options)) throw refusal(`the options of ${of} must be a record, but are ${kindOf(options)}`);
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw refusal(`${of} has no option "${unknown}"`, suggest(unknown, known));
}

export function readDelimiter(delimiter: unknown): string {
  if (typeof delimiter === "string" && /^[^"\r\n\0\\\u0080-\uffff]$/.test(delimiter)) return delimiter;
  throw refusal("a delimiter must be one ASCII character, and not a quote, a backslash or a line end");
}
