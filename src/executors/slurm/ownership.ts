import { mkdirSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { hostname } from "node:os";
import { isAlive } from "../../store/workspace.ts";
import { namesIn } from "../../text/suggest.ts";
import { readWhole, wins } from "./tickets.ts";

const HEARTBEAT = 15_000;
/** A run on another machine is taken for dead after this long without a heartbeat. */
const SILENCE = 4 * HEARTBEAT;

interface Owner {
  readonly pipeline: string;
  readonly host: string;
  readonly pid: number;
}

/**
 * The right to follow the jobs of one folder. Owners are numbered, as records are, and the highest counts. So of two
 * runs that find the same dead one, only one takes over.
 */
export class Ownership {
  readonly folder: string;
  readonly #path: string;
  readonly #timer: NodeJS.Timeout;

  private constructor(folder: string, number: number, pipeline: string) {
    this.folder = folder;
    this.#path = `${folder}/owner.${number}`;
    writeFileSync(this.#path, JSON.stringify({ pipeline, host: hostname(), pid: process.pid } satisfies Owner), {
      flag: "wx",
    });
    this.#timer = setInterval(() => wins(() => utimesSync(this.#path, new Date(), new Date())), HEARTBEAT).unref();
  }

  static found(folder: string, pipeline: string): Ownership {
    mkdirSync(folder);
    return new Ownership(folder, 1, pipeline);
  }

  static takeOver(folder: string, pipeline: string): Ownership | undefined {
    const number = Math.max(0, ...namesIn(folder).map((name) => Number(/^owner\.(\d+)$/.exec(name)?.[1] ?? 0)));
    const path = `${folder}/owner.${number}`;
    const owner = readWhole<Owner>(path);
    if (owner?.pipeline !== pipeline) return undefined;
    try {
      const lives = owner.host === hostname() ? isAlive(owner.pid) : Date.now() - statSync(path).mtimeMs < SILENCE;
      return lives ? undefined : new Ownership(folder, number + 1, pipeline);
    } catch {
      // Another run was quicker.
      return undefined;
    }
  }

  release(): void {
    clearInterval(this.#timer);
    rmSync(this.#path, { force: true });
  }
}
