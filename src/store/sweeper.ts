import { lstatSync, readdirSync, rmdir, type Stats, unlinkSync } from "node:fs";
import { removeTree } from "./workspace.ts";

const BATCH = 64;

/**
 * Clears scratch folders. Their files go at once, since they may be large. To remove an empty folder can mean a wait
 * for the disk, so that is done for many at a time, on other threads. The last few go with the run's own folder.
 */
export class Sweeper {
  /** By depth below the folder that each was in. */
  #empty: string[][] = [];

  discard(path: string): void {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (stats && !this.#emptied(path, stats, 0)) removeTree(path);
    if (this.#empty[0]?.length !== BATCH) return;
    removeLevels(this.#empty);
    this.#empty = [];
  }

  #emptied(path: string, kind: Pick<Stats, "isDirectory">, depth: number): boolean {
    try {
      if (!kind.isDirectory()) {
        unlinkSync(path);
        return true;
      }
      const entries = readdirSync(path, { withFileTypes: true });
      if (!entries.every((entry) => this.#emptied(`${path}/${entry.name}`, entry, depth + 1))) return false;
    } catch {
      return false;
    }
    this.#empty[depth] ??= [];
    this.#empty[depth].push(path);
    return true;
  }
}

function removeLevels(levels: (string[] | undefined)[]): void {
  const folders = levels.pop() ?? [];
  let left = folders.length;
  for (const folder of folders) rmdir(folder, () => --left === 0 && removeLevels(levels));
}
