import { statSync } from "node:fs";
import { walkFolder } from "../../store/folder-walk.ts";
import { isRemote, matchGlob, sourcePath } from "../../store/source-paths.ts";
import { namesIn } from "../../text/suggest.ts";
import type { Watched } from "./messages.ts";

/** The stat data of each file that something stands for, and when the newest of them changed. */
interface Look {
  readonly stamps: Map<string, string>;
  readonly newest: number;
}

/** Notices changes by looking again. Unlike the system's notifications, that works on a cluster's shared disks too. */
export class Poller {
  readonly #root: string;
  readonly #isOwn: (path: string) => boolean;
  readonly #watched = new Map<string, { readonly what: Watched; last: Look }>();
  #overtaken: string | undefined;

  constructor(root: string, isOwn: (path: string) => boolean) {
    this.#root = root;
    this.#isOwn = isOwn;
  }

  /** `since` is when the run that depends on it began. A change after that may have come too late for the run. */
  async add(what: Watched, since: number): Promise<void> {
    const id = `${what.kind} ${what.path}`;
    if (this.#watched.has(id) || isRemote(what.path)) return;
    if (this.#isOwn(what.path)) return;
    const last = await this.#look(what);
    this.#watched.set(id, { what, last });
    if (last.newest > since && last.newest <= Date.now()) this.#overtaken = last.stamps.keys().next().value;
  }

  /** Forgets all, before a run that will say anew what it depends on. */
  clear(): void {
    this.#watched.clear();
    this.#overtaken = undefined;
  }

  /** A path that has changed since the last call, if any has. */
  async changed(): Promise<string | undefined> {
    let changed = this.#overtaken;
    this.#overtaken = undefined;
    for (const entry of this.#watched.values()) {
      const [before, after] = [entry.last.stamps, await this.#look(entry.what)];
      changed ??= [...after.stamps.keys(), ...before.keys()].find(
        (path) => before.get(path) !== after.stamps.get(path),
      );
      entry.last = after;
    }
    return changed;
  }

  async #look({ kind, path: given }: Watched): Promise<Look> {
    const stamps = new Map<string, string>();
    let newest = 0;
    try {
      const path = sourcePath(given, this.#root);
      const files =
        kind === "glob"
          ? (await matchGlob(given, this.#root)).paths.filter((match) => !this.#isOwn(match))
          : kind === "dir"
            ? walkFolder(path, this.#isOwn).files.map((file) => `${path}/${file.path}`)
            : [path];
      for (const file of files) {
        const stats = statSync(file, { throwIfNoEntry: false });
        // Not the ctime: staging a large file links to it, which moves that.
        // Nor a folder's time, which moves whenever a result or a log is written into it.
        if (stats?.isDirectory()) {
          stamps.set(
            file,
            namesIn(file)
              .filter((name) => !this.#isOwn(`${file}/${name}`))
              .join(),
          );
          continue;
        }
        if (stats) stamps.set(file, `${stats.size} ${stats.mtimeMs} ${stats.ino} ${stats.mode}`);
        newest = Math.max(newest, stats?.mtimeMs ?? 0);
      }
    } catch {
      // What cannot be read is as good as absent. The run says what is wrong with it.
    }
    return { stamps, newest };
  }
}
