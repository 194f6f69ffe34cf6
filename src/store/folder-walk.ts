import { readdirSync, type Stats, statSync } from "node:fs";
import type { Note } from "../keys/stamps.ts";
import { UserError } from "../text/errors.ts";
import { byCodePoint } from "../text/order.ts";
import { shortPath } from "../text/site.ts";
import { isInnerPath } from "./record.ts";

export interface FolderContents {
  /** Sorted by path. */
  readonly files: readonly { readonly path: string; readonly stats: Stats }[];
  /** The folders that hold nothing. The others follow from the files' paths. */
  readonly empty: readonly string[];
}

function refusal(path: string, problem: string): UserError {
  return new UserError(`${shortPath(path)} ${problem}`, { hint: "Mend it, or take it out of the folder." });
}

function isSame(a: Stats, b: Stats): boolean {
  return a.ino === b.ino && a.dev === b.dev;
}

/** The stat data of a name that a listing gave. */
export function statListed(path: string): Stats {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats) return stats;
  throw refusal(path, path.includes("\ufffd") ? "has a name that is not UTF-8" : "is a link to nothing");
}

/** Lists a folder at every depth. Symbolic links are followed, so the listing means the same on any machine. */
export function walkFolder(root: string, isSkipped?: (path: string) => boolean, note?: Note): FolderContents {
  const files: { path: string; stats: Stats }[] = [];
  const empty: string[] = [];
  const visit = (folder: string, above: readonly Stats[]): void => {
    note?.(`${root}/${folder}`, above.at(-1));
    const names = readdirSync(`${root}/${folder}`).filter((name) => !isSkipped?.(`${root}/${folder}${name}`));
    if (names.length === 0 && folder !== "") empty.push(folder.slice(0, -1));
    for (const name of names) {
      const path = folder + name;
      const stats = statListed(`${root}/${path}`);
      if (stats.isFile()) note?.(`${root}/${path}`, stats);
      if (stats.isFile()) files.push({ path, stats });
      else if (!stats.isDirectory()) throw refusal(`${root}/${path}`, "is neither a file nor a folder");
      else if (above.some((folder) => isSame(folder, stats)))
        throw refusal(`${root}/${path}`, "leads back to a folder above it");
      else visit(`${path}/`, [...above, stats]);
    }
  };
  visit("", [statSync(root)]);
  return { files: files.sort((a, b) => byCodePoint(a.path, b.path)), empty: empty.sort(byCodePoint) };
}

export function ancestorsOf(path: string): string[] {
  return Array.from(path.matchAll(/\//g), ({ index }) => path.slice(0, index));
}

/** Those of a listing's folders that hold nothing, in order. */
export function emptyAmong(folders: readonly string[], files: readonly string[]): string[] {
  const parents = new Set([...files, ...folders].flatMap(ancestorsOf));
  return [...new Set(folders)].filter((path) => isInnerPath(path) && !parents.has(path)).sort(byCodePoint);
}
