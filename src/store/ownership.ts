import { existsSync, mkdirSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { namesIn } from "../text/suggest.ts";
import { tolerate } from "./shared-folder.ts";
import { isAlive } from "./workspace.ts";

const HEARTBEAT = 15_000;
/** A process on another machine is taken for dead after this long without a heartbeat. */
const SILENCE = 4 * HEARTBEAT;

interface Owner {
  readonly pipeline: string;
  readonly host: string;
  readonly pid: number;
  readonly birth: string | undefined;
}

/** When a process began, which tells it from a later one with its pid. One that has ended has none. */
function birthOf(pid: number): string | undefined {
  if (!existsSync("/proc/self/stat")) return isAlive(pid) ? "" : undefined;
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, "latin1")
      .replace(/^.*\) /s, "")
      .split(" ");
    return fields[0] === "Z" ? undefined : fields[19];
  } catch {
    return undefined;
  }
}

function isFree(path: string, pipeline: string): boolean {
  const { mtimeMs, size } = statSync(path);
  const owner = size === 0 ? undefined : (JSON.parse(readFileSync(path, "utf8")) as Owner);
  if (owner && owner.pipeline !== pipeline) return false;
  return owner?.host === hostname() ? birthOf(owner.pid) !== owner.birth : Date.now() - mtimeMs > SILENCE;
}

/**
 * The right to go on with the unfinished work in one folder. Owners are numbered, as records are, and the highest
 * counts. So of two processes that find the same dead one, only one takes over.
 */
export class Ownership {
  readonly folder: string;
  readonly #owner: Owner;
  readonly #path: string;
  readonly #timer: NodeJS.Timeout;

  private constructor(folder: string, number: number, pipeline: string) {
    this.#owner = { pipeline, host: hostname(), pid: process.pid, birth: birthOf(process.pid) };
    this.folder = folder;
    this.#path = `${folder}/owner.${number}`;
    writeFileSync(this.#path, JSON.stringify(this.#owner), { flag: "wx" });
    this.#timer = setInterval(() => tolerate(() => utimesSync(this.#path, new Date(), new Date())), HEARTBEAT).unref();
  }

  /** Makes a folder, and owns it. It throws `EEXIST` if the folder has had an owner. */
  static found(folder: string, pipeline: string): Ownership {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    return new Ownership(folder, 1, pipeline);
  }

  /** Gives nothing unless the folder's owner is dead, and ran the same pipeline. */
  static takeOver(folder: string, pipeline: string): Ownership | undefined {
    const number = namesIn(folder).reduce(
      (most, name) => Math.max(most, Number(/^owner\.(\d+)$/.exec(name)?.[1] ?? 0)),
      0,
    );
    try {
      return isFree(`${folder}/owner.${number}`, pipeline) ? new Ownership(folder, number + 1, pipeline) : undefined;
    } catch {
      // Another process was quicker.
      return undefined;
    }
  }

  release(): void {
    clearInterval(this.#timer);
    tolerate(() => writeFileSync(this.#path, JSON.stringify({ ...this.#owner, birth: "released" })));
  }
}
