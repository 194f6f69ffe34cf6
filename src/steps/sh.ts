import { UserError } from "../text/errors.ts";
import { callerOf } from "../text/site.ts";
import type { Dir, File } from "./handles.ts";
import { refuseConversion } from "./no-text.ts";
import type { Step } from "./step.ts";

/** A value that a command line can hold. A file or folder stands for its staged path. */
type ArgValue = string | number | File | Dir | readonly ArgValue[];

/** What can be given to a command. */
export type Arg = ArgValue | Step<ArgValue> | FileList | readonly Arg[];

/** What can stand in the `${…}` of an {@link sh} template. */
export type ShArg = Arg | Sh | readonly ShArg[];

/** Bash text with values in it. Made by {@link sh}. */
export class Sh {
  readonly pieces: readonly string[];
  readonly values: readonly ShArg[];

  constructor(pieces: readonly string[], values: readonly ShArg[]) {
    this.pieces = pieces;
    this.values = values;
  }

  [Symbol.toPrimitive](): never {
    return refuseConversion("an sh template", Sh.prototype[Symbol.toPrimitive]);
  }
}

type Listed = File | Dir | readonly Listed[];

/** A file that names other files. Made by {@link listOf}. */
export class FileList {
  readonly files: Arg;

  constructor(files: Arg) {
    this.files = files;
  }

  [Symbol.toPrimitive](): never {
    return refuseConversion("listOf(…)", FileList.prototype[Symbol.toPrimitive]);
  }
}

/** A template's strings are the same object at each call, so 100,000 steps can share their pieces. */
const piecesOf = new WeakMap<TemplateStringsArray, readonly string[]>();

/**
 * Bash, run with `set -euo pipefail`. The text is taken raw, except that a backslash before `${` or a backtick is
 * dropped. Each value stays data wherever it stands, inside quotes too.
 *
 * @example
 * sh`grep -c ${pattern} ${reads} > "count of ${sample}.txt"`
 */
export function sh(strings: TemplateStringsArray, ...values: readonly ShArg[]): Sh {
  if (!Array.isArray(strings?.raw)) {
    throw new UserError("sh is a template tag, not a function", {
      place: callerOf(sh).place,
      hint: "Write sh`…`, with no parentheses, so that values stay apart from the script.",
    });
  }
  let pieces = piecesOf.get(strings);
  if (!pieces) {
    pieces = strings.raw.map((raw) => raw.replace(/\\(`|\$\{)/g, "$1"));
    piecesOf.set(strings, pieces);
  }
  return new Sh(pieces, values);
}

/**
 * A file with one staged path a line, for a gather with more files than a command line can hold.
 *
 * @example
 * sh`bcftools merge --file-list ${listOf(calls)}`
 */
export function listOf(files: Step<Listed> | readonly (Listed | Step<Listed>)[]): FileList {
  return new FileList(files);
}
