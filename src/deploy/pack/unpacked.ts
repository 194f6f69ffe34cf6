import { dirname, join } from "node:path";
import { statOrNothing } from "../../store/local-files.ts";
import { isWithin } from "../../store/source-paths.ts";
import { shortPath } from "../../text/site.ts";
import { type Code, HOW_TO_INCLUDE } from "./code.ts";

/** As in `join(here, "lib", "words", "en.txt")`. */
const PIECES = [1, 2, 3];

function isFile(path: string): boolean {
  try {
    return statOrNothing(path)?.isFile() === true;
  } catch {
    // Most strings are no paths, and some cannot be one.
    return false;
  }
}

/**
 * Warnings of the files that a module names from its own place, and that are not `known`. What a step reads as it runs can
 * only be guessed, and a guess is no reason to send a file away, so they are not packed unasked.
 */
export function unpackedFiles({ strings, withheld }: Code, known: readonly string[]): string[] {
  return [...strings].flatMap(([module, texts]) => {
    const paths = texts.flatMap((_, i) => PIECES.map((count) => join(dirname(module), ...texts.slice(i, i + count))));
    return [...new Set(paths)]
      .filter((path) => isFile(path) && !withheld.has(path) && !isWithin(path, known))
      .map(
        (path) =>
          `${shortPath(module)} names ${shortPath(path)}, which is not packed. If a step reads it, make it an input with file(), or ${HOW_TO_INCLUDE}`,
      );
  });
}
