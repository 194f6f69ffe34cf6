import { type Dirent, existsSync, lstatSync, readdirSync, rmdir, unlinkSync } from "node:fs";
import { removeTree } from "./workspace.ts";

const BATCH = 64;

/**
 * Clears scratch folders. Their files go first, since they may be large. To remove an empty folder can mean a wait
 * for the disk, so that is done for many at a time, on other threads. The last few go with the run's own folder.
 */
export class Sweeper {
  /** By depth below the folder that each was in. */
  #empty: string[][] = [];
  readonly #waiting: string[] = [];

  /** It waits two turns of the event loop, so that the next step is started first. */
  discard(path: string): void {
    if (this.#waiting.push(path) > 1) return;
    setImmediate(() => setImmediate(() => this.#waiting.splice(0).forEach(this.#clear, this)));
  }

  #clear(path: string): void {
    if (existsSync(path) && !this.#emptied(path, undefined, 0)) removeTree(path);
    if (this.#empty[0]?.length !== BATCH) return;
    removeLevels(this.#empty);
    this.#empty = [];
  }

  #emptied(path: string, entry: Dirent | undefined, depth: number): boolean {
    try {
      if (!(entry ?? lstatSync(path)).isDirectory()) {
        unlinkSync(path);
        return true;
      }
      const entries = readdirSync(path, { withFileTypes: true });
      if (!entries.every((inner) => this.#emptied(`${path}/${inner.name}`, inner, depth + 1))) return false;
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
