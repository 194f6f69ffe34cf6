import { lstatSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { isWithin } from "../store/source-paths.ts";
import { namesIn } from "../text/suggest.ts";

/** Only Linux has it. Elsewhere a late write shows only if it lands before the file is stored, or as damage after. */
const DESCRIPTORS = "/proc/self/fd";
const POLL = 10;
/** A file that has not grown for this long is taken to be finished, and merely not closed. */
const LONGEST_PAUSE = 500;

/** The size of each file within `paths` that this process has open for writing. */
function openFilesIn(paths: readonly string[]): Map<string, number> {
  const sizes = new Map<string, number>();
  for (const name of namesIn(DESCRIPTORS)) {
    const link = `${DESCRIPTORS}/${name}`;
    try {
      const file = readlinkSync(link);
      if (isWithin(file, paths) && lstatSync(link).mode & 0o200) sizes.set(file, statSync(file).size);
    } catch {
      // It has just been closed.
    }
  }
  return sizes;
}

/** Waits for the streams that a function has ended but not awaited. Gives a file that stays open. */
export async function awaitWrites(paths: readonly string[], signal: AbortSignal): Promise<string | undefined> {
  if (paths.length === 0) return undefined;
  const real = paths.map((path) => realpathSync.native(path));
  let [before, pause] = ["", 0];
  for (let open = openFilesIn(real); open.size > 0; open = openFilesIn(real)) {
    const now = JSON.stringify([...open]);
    pause = now === before ? pause + POLL : 0;
    if (pause >= LONGEST_PAUSE) return [...open.keys()][0];
    before = now;
    await sleep(POLL, undefined, { signal });
  }
  return undefined;
}
