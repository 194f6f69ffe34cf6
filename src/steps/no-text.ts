import { UserError } from "../text/errors.ts";
import { callerOf, type Site } from "../text/site.ts";

/* JavaScript turns any object into text without a word, and a command or a pattern would then run on `[object Object]`. */

/** For the `Symbol.toPrimitive` of `what`. */
export function refuseConversion(what: string, method: () => never): never {
  throw new UserError(`${what} cannot be used in an ordinary string, or with JavaScript's operators`, {
    place: callerOf(method).place,
    hint: "Put it into an sh template, or get at a step's value with map() or flatMap().",
  });
}

/** The text of a `File` or a `Dir`. In a log it does no harm, so it is refused only where it stands for a path. */
export const HANDLE_TEXT = "[a Headrace handle]";

export function refuseHandleText(text: string, site: Site): string {
  if (!text.includes(HANDLE_TEXT)) return text;
  throw new UserError(`a File or a Dir was put into an ordinary string: ${JSON.stringify(text)}`, {
    place: site.place,
    hint: "Give it as an argument of its own, or in an sh template. For text, take its name or stem.",
  });
}
