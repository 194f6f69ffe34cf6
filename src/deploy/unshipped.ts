import { existsSync } from "node:fs";
import { dirname, isAbsolute, join, normalize, relative } from "node:path";
import type { SourceSpec } from "../steps/spec.ts";
import { expandPath, isWithin, matchGlob, schemeOf } from "../store/source-paths.ts";

/** Warnings of the sources of the pipeline in `file` that a service would not find in the release that is staged in `folder`. */
export async function unshippedSources(
  sources: readonly SourceSpec[],
  file: string,
  folder: string,
): Promise<string[]> {
  const warnings = new Set<string>();
  for (const { kind, path: given, allowEmpty } of sources) {
    const expanded = expandPath(given);
    const path = isWithin(expanded, [dirname(file)]) ? relative(dirname(file), expanded) : normalize(expanded);
    // Any other place is the host's own affair.
    if (allowEmpty || isAbsolute(path) || schemeOf(expanded)) continue;
    const isThere = kind === "glob" ? (await matchGlob(path, folder)).paths.length > 0 : existsSync(join(folder, path));
    if (!isThere)
      warnings.add(
        `the source ${path} is not in the release. Add it to deploy.dirs, unless the replica's folder has it already`,
      );
  }
  return [...warnings];
}
