import { readdirSync, type Stats, statSync } from "node:fs";
import { UserError } from "../text/errors.ts";
import { byCodePoint } from "../text/order.ts";
import { shortPath } from "../text/site.ts";

export interface FolderContents {
  /** Sorted by path. */
  readonly files: readonly { readonly path: string; readonly stats: Stats }[];
  /** The folders that hold nothing. The others follow from the files' paths. */
  readonly empty: readonly string[];
}

/** Lists a folder at every depth. Symbolic links are followed, so the listing means the same on any machine. */
export function walkFolder(root: string, isSkipped?: (path: string) => boolean): FolderContents {
  const files: { path: string; stats: Stats }[] = [];
  const empty: string[] = [];
  const visit = (folder: string, above: readonly Stats[]): void => {
    const names = readdirSync(`${root}/${folder}`).filter((name) => !isSkipped?.(`${root}/${folder}${name}`));
    if (names.length === 0 && folder !== "") empty.push(folder.slice(0, -1));
    for (const name of names) {
      const path = folder + name;
      const stats = statSync(`${root}/${path}`, { throwIfNoEntry: false });
      const refusal = (problem: string): UserError =>
        new UserError(`${shortPath(`${root}/${path}`)} ${problem}`, { hint: "Mend it, or take it out of the folder." });
      if (!stats) throw refusal(name.includes("\ufffd") ? "has a name that is not UTF-8" : "is a link to nothing");
      if (stats.isFile()) files.push({ path, stats });
      else if (!stats.isDirectory()) throw refusal("is neither a file nor a folder");
      else if (above.some(({ ino, dev }) => ino === stats.ino && dev === stats.dev))
        throw refusal("leads back to a folder above it");
      else visit(`${path}/`, [...above, stats]);
    }
  };
  visit("", [statSync(root)]);
  return { files: files.sort((a, b) => byCodePoint(a.path, b.path)), empty: empty.sort(byCodePoint) };
}
