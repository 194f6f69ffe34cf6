import { kindOf, messageOf } from "../../text/errors.ts";
import { refusal } from "./refusal.ts";

/* DuckDB has RE2 and Spark has Java's regular expressions. A pattern is written as in JavaScript, and kept to what they share. */

export interface Pattern {
  /** In the syntax of both engines. */
  readonly source: string;
  readonly groups: number;
  readonly canBeEmpty: boolean;
}

const SPACE = " \\t\\n\\x0B\\f\\r";
const TOKEN = /\\u[0-9a-f]{4}|\\[pP]\{\w+\}|\\.|\(\?<?.|./gis;

function translated(source: string): string {
  let isInClass = false;
  return source.replace(TOKEN, (token) => {
    if (/^\(\?<?[=!]/.test(token) && !isInClass)
      throw refusal("a pattern cannot look ahead or behind, which DuckDB cannot do");
    if (/^\\[1-9k]/.test(token)) throw refusal("a pattern cannot refer back to a group, which DuckDB cannot do");
    if (/^\\u..../.test(token)) return `\\x{${token.slice(2)}}`;
    if (token === "\\s") return isInClass ? SPACE : `[${SPACE}]`;
    if (token === "\\S" && !isInClass) return `[^${SPACE}]`;
    if (isInClass) {
      isInClass = !token.endsWith("]") || token === "\\]";
      return token === "[" || token === "&" ? `\\${token}` : token;
    }
    isInClass = token === "[";
    // In Java, `$` also matches before a last line end, and `.` stops at more than a line feed.
    return token === "$" ? "\\z" : token === "." ? "[^\\n]" : token;
  });
}

export function readPattern(given: unknown): Pattern {
  if (typeof given !== "string" && !(given instanceof RegExp))
    throw refusal(`a pattern must be a regular expression or its text, but is ${kindOf(given)}`);
  const [source, flags] = typeof given === "string" ? [given, ""] : [given.source, given.flags];
  if (/[^giu]/.test(flags)) throw refusal(`a pattern cannot have the flags ${flags}`, "Only i has a meaning here.");
  try {
    new RegExp(source);
  } catch (error) {
    throw refusal(messageOf(error));
  }
  return {
    source: (flags.includes("i") ? "(?i)" : "") + translated(source),
    groups: (new RegExp(`${source}|`).exec("") as RegExpExecArray).length - 1,
    canBeEmpty: ["", "a 1,B"].some((sample) =>
      Array.from(sample.matchAll(new RegExp(source, "g"))).some(([match]) => match === ""),
    ),
  };
}

/** The engines step past an empty match in different ways. */
export function readSeparator(given: unknown, operation: string): Pattern {
  const pattern = readPattern(given);
  if (!pattern.canBeEmpty) return pattern;
  throw refusal(`the pattern of ${operation} must not match empty text`, 'Write + for *, and "\\\\|" for a bar.');
}

/** A replacement as pieces: text, and the numbers of groups, which are written `$1`. `$$` is a dollar. */
export function readReplacement(given: unknown, { groups }: Pattern): (string | number)[] {
  if (typeof given !== "string") throw refusal(`a replacement must be text, but is ${kindOf(given)}`);
  return Array.from(given.matchAll(/\$([1-9$&])|[^$]+|\$/g), ([text, mark]) => {
    if (mark === undefined || mark === "$") return mark ?? text;
    const group = mark === "&" ? 0 : Number(mark);
    if (group > groups) throw refusal(`the pattern has no group ${group}`, "Write $$ for a dollar sign.");
    return group;
  });
}

export const TIME_FIELDS = /yyyy|MM|dd|HH|mm|ss|SSS/g;

export function readTimeFormat(given: unknown): string {
  if (
    typeof given === "string" &&
    /^[ \-/:.,_T]*$/.test(given.replace(TIME_FIELDS, "")) &&
    !/(.)\1{4}|([MdHms])\2\2|S{4}/.test(given)
  )
    return given;
  throw refusal(
    "this is not a format of a date",
    "Build it from yyyy, MM, dd, HH, mm, ss and SSS, with - / : . , _ T or a space between them.",
  );
}
