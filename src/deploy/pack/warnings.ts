import { dirname, join } from "node:path";
import { CODE } from "../../keys/code/modules.ts";
import { statOrNothing } from "../../store/local-files.ts";
import { isWithin, sourcePath } from "../../store/source-paths.ts";
import { shortPath } from "../../text/site.ts";
import { listed } from "../../text/suggest.ts";
import { type Code, HOW_TO_INCLUDE } from "./code.ts";
import type { Packing } from "./pack.ts";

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
function unpackedFiles({ strings, withheld }: Code, known: readonly string[]): string[] {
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

/** Where a pack may surprise its user, by what it lacks or by what it has. `packed` has the user's files in it. */
export function warningsOf(packing: Packing, code: Code, packed: readonly string[]): string[] {
  const { file, sources, read, required, ofHost = [] } = packing;
  const data = sources.map(({ path }) => sourcePath(path, dirname(file)));
  const secrets = listed([...code.withheldFromPackages].map(shortPath), 3);
  const isPackedData = (path: string): boolean =>
    code.files.has(path) && !required.includes(path) && !CODE.test(path) && isWithin(path, data);
  // A module that does not know its own place lists folders below the working directory.
  const folders = code.strings.size > 0 ? read.filter((path) => statOrNothing(path)?.isDirectory()) : [];
  return [
    ...(secrets
      ? [`files of packages that may be secrets are not packed: ${secrets}. If one is needed, ${HOW_TO_INCLUDE}`]
      : []),
    ...ofHost.map((path) => `the config includes ${path}, which is not packed: it must be there where the pack runs`),
    ...read
      .filter(isPackedData)
      .map((path) => `the source ${shortPath(path)} is packed, since the pipeline reads it as it loads`),
    ...folders.map(
      (path) => `${shortPath(path)} is listed as the pipeline loads, and a pack has no such folder. Use glob()`,
    ),
    ...unpackedFiles(code, [...packed, ...code.files, ...data, ...read]),
  ];
}
