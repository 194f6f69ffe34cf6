import { setTimeout as sleep } from "node:timers/promises";
import type { Exit } from "./executor.ts";
import { endFamily, type Family, mayWriteTo, membersOf } from "./process-tree.ts";

/** How long the processes that a command left behind must do nothing before they count as idle. */
const IDLE = 1000;
/** The same for those that look as if they have more to write. */
const STUCK = 5000;

export interface Ending {
  readonly code: number | null;
  readonly signal: string | null;
  /** Others of its process group are still there. */
  readonly hasLeftovers: boolean;
}

/** Sees a process and its family to their end. It gives nothing if `ended` does. */
export async function attend(
  ended: Promise<Ending | undefined>,
  family: Family,
  cwd: string,
  signal: AbortSignal,
): Promise<Exit | undefined> {
  let ending: Promise<void> | undefined;
  const end = (): void => {
    ending = endFamily(family);
  };
  signal.addEventListener("abort", end);
  try {
    const exit = await ended;
    const leftovers = exit?.hasLeftovers && !signal.aborted ? await outlast(family, cwd, signal) : undefined;
    signal.throwIfAborted();
    return exit && { code: exit.code, signal: exit.signal, leftovers };
  } finally {
    signal.removeEventListener("abort", end);
    await ending;
  }
}

/**
 * Bash does not wait for `>(gzip > out.gz)`, so what a command left behind may still be writing its output. This
 * waits while any of it works. Then it ends the rest, and says what that was.
 */
async function outlast(family: Family, cwd: string, signal: AbortSignal): Promise<Exit["leftovers"]> {
  let seen = "";
  for (let activeAt = Date.now(), pause = 1; !signal.aborted; pause = Math.min(2 * pause, 50)) {
    await sleep(pause);
    const members = membersOf(family);
    if (members.length === 0) break;
    // A process counts from its second sighting, or a loop of short sleeps would look busy for ever.
    const working = members.some(({ pid, cpu }) => seen.includes(`(${pid}:`) && !seen.includes(`(${pid}:${cpu})`));
    if (working || members.some(({ state }) => state.startsWith("D"))) activeAt = Date.now();
    seen = members.map(({ pid, cpu }) => `(${pid}:${cpu})`).join("");
    if (Date.now() - activeAt < IDLE) continue;
    const isUnfinished = members.some((member) => mayWriteTo(member, cwd));
    if (isUnfinished && Date.now() - activeAt < STUCK) continue;
    await endFamily(family);
    return isUnfinished ? "unfinished" : "idle";
  }
  return undefined;
}
