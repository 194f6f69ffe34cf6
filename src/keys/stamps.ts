import { type Stats, statSync } from "node:fs";

/** Whether a write from `now` on would move the file's times. They tick in jiffies, or on some disks in seconds. */
export function hasSettled(stats: Stats, now: number): boolean {
  return now - stats.ctimeMs > (stats.ctimeMs % 1000 === 0 ? 2100 : JIFFIES);
}

export const JIFFIES = 20;

/** Four numbers for each path: its size, mtime, ctime and inode, which are all -1 where there is nothing. */
export interface Stamps {
  readonly paths: readonly string[];
  readonly numbers: readonly number[];
}

const NOTHING = { size: -1, mtimeMs: -1, ctimeMs: -1, ino: -1 };

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

export type Note = (path: string, stats?: Stats) => void;

/** Notes the stat data of files and folders before they are read, so that a later run can tell that none has changed. */
export class Stamper {
  readonly #paths: string[] = [];
  readonly #numbers: number[] = [];
  #isSteady = true;

  readonly note: Note = (path, stats = statOf(path)) => {
    const { size, mtimeMs, ctimeMs, ino } = stats ?? NOTHING;
    this.#isSteady &&= !stats || hasSettled(stats, Date.now());
    this.#paths.push(path);
    this.#numbers.push(size, mtimeMs, ctimeMs, ino);
  };

  /** There are none if something was so new that a further change might not show. */
  get stamps(): Stamps | undefined {
    return this.#isSteady ? { paths: this.#paths, numbers: this.#numbers } : undefined;
  }
}

export function stillHold({ paths, numbers }: Stamps): boolean {
  return paths.every((path, i) => {
    const { size, mtimeMs, ctimeMs, ino } = statOf(path) ?? NOTHING;
    const at = 4 * i;
    return (
      size === numbers[at] && mtimeMs === numbers[at + 1] && ctimeMs === numbers[at + 2] && ino === numbers[at + 3]
    );
  });
}
