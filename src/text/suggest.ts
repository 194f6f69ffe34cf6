import { readdirSync } from "node:fs";
import { basename, dirname } from "node:path";
import { requirePackage } from "./packages.ts";

const MOST_LISTED = 12;

/** The candidate that `name` is most likely a misspelling of. */
export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  const { distance } = requirePackage<typeof import("fastest-levenshtein")>("fastest-levenshtein");
  let best: string | undefined;
  let bound = Math.min(Math.max(2, Math.floor(name.length / 4)), name.length - 1) + 1;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - name.length) >= bound) continue;
    const edits = distance(name.toLowerCase(), candidate.toLowerCase());
    if (edits < bound) [best, bound] = [candidate, edits];
  }
  return best;
}

/** The names in a folder, or none if it cannot be read. */
export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

/** For a path that does not exist, the name beside it that may have been meant. */
export function nearestFile(path: string): string | undefined {
  const others = namesIn(dirname(path)).filter((name) => name !== basename(path));
  return nearest(basename(path), others);
}

/** The hint for an unknown name: a near miss, or else what there is to choose from. */
export function suggest(name: string, candidates: Iterable<string>): string {
  const names = [...new Set(candidates)];
  const near = nearest(name, names);
  if (near !== undefined) return `Did you mean "${near}"?`;
  return names.length === 0 ? "There are none." : `Choose from: ${listed(names, MOST_LISTED)}.`;
}

/** The first few items, and how many were left out. */
export function listed(items: readonly string[], most: number): string {
  const shown = items.slice(0, most).join(", ");
  return items.length > most ? `${shown} and ${items.length - most} more` : shown;
}
