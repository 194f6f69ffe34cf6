import { existsSync, type Stats, statSync } from "node:fs";
import { resolve, sep } from "node:path";
import { UserError } from "../text/errors.ts";
import { shortPath } from "../text/site.ts";
import type { Digest } from "./digest.ts";
import { hashFile } from "./hash-file.ts";
import { readIndex, writeIndex } from "./index-file.ts";
import { hasSettled } from "./stamps.ts";

/** A file's stat data and the digest that it had with it. `spoiler` names a step that wrote into the file. */
type Entry = [size: number, mtime: number, ctime: number, inode: number, digest: Digest, spoiler?: string];

interface Saved {
  /** How many entries were left when the index was last rid of deleted files. */
  readonly pruned: number;
  readonly entries: [string, Entry][];
}

const HASH_ATTEMPTS = 3;

function describes(entry: Entry, stats: Stats): boolean {
  return entry[0] === stats.size && entry[1] === stats.mtimeMs && entry[2] === stats.ctimeMs && entry[3] === stats.ino;
}

function entryOf(stats: Stats, digest: Digest): Entry {
  return [stats.size, stats.mtimeMs, stats.ctimeMs, stats.ino, digest];
}

/** The digests of local files. Stat data is a shortcut past hashing, and nothing more. */
export class FileDigests {
  readonly #root: string;
  readonly #indexPath: string;
  #loaded: Map<string, Entry> | undefined;
  readonly #hashing = new Map<string, Promise<Digest>>();
  #pruned = 0;
  #changed = false;

  /** Paths below `root` are indexed relative to it, so that a moved project is not hashed again. */
  constructor(root: string, indexPath: string) {
    this.#root = root + sep;
    this.#indexPath = indexPath;
  }

  get #entries(): Map<string, Entry> {
    if (!this.#loaded) {
      const saved = readIndex<Saved>(this.#indexPath);
      this.#loaded = new Map(saved?.entries);
      this.#pruned = saved?.pruned ?? 0;
    }
    return this.#loaded;
  }

  #nameOf(path: string): string {
    return path.startsWith(this.#root) ? path.slice(this.#root.length) : path;
  }

  #entry(path: string, stats: Stats): Entry | undefined {
    const entry = this.#entries.get(this.#nameOf(path));
    return entry && describes(entry, stats) ? entry : undefined;
  }

  #set(path: string, entry: Entry): void {
    this.#entries.set(this.#nameOf(path), entry);
    this.#changed = true;
  }

  /** The digest of a file, if it can be had without reading the file. */
  known(path: string, stats: Stats): Digest | undefined {
    const entry = this.#entry(path, stats);
    if (entry?.[5] === undefined) return entry?.[4];
    throw new UserError(`${shortPath(path)} changed while ${entry[5]} was running, and may have been damaged by it`, {
      hint: "Restore the file. If it is right as it is now, touch it.",
    });
  }

  async digestOf(path: string, stats: Stats = statSync(path)): Promise<Digest> {
    let digest: Digest | Promise<Digest> | undefined = this.known(path, stats) ?? this.#hashing.get(path);
    if (!digest) {
      digest = this.#hash(path, stats).finally(() => this.#hashing.delete(path));
      this.#hashing.set(path, digest);
    }
    return digest;
  }

  async #hash(path: string, first: Stats): Promise<Digest> {
    let stats = first;
    for (let attempt = 0; attempt < HASH_ATTEMPTS; attempt++) {
      const startedAt = Date.now();
      const entry = entryOf(stats, await hashFile(path, stats.size));
      stats = statSync(path);
      // Another run may link the file at any time, which moves its ctime alone. That is no reason to fail.
      if (entry[0] !== stats.size || entry[1] !== stats.mtimeMs || entry[3] !== stats.ino) continue;
      if (describes(entry, stats) && hasSettled(stats, startedAt)) this.#set(path, entry);
      return entry[4];
    }
    throw new UserError(`${shortPath(path)} keeps changing while it is read`, {
      hint: "Run again when whatever writes it has finished.",
    });
  }

  /** Whether a file is there and has this digest. */
  async holds(path: string, digest: Digest): Promise<boolean> {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats?.isFile() === true && (await this.digestOf(path, stats)) === digest;
  }

  /** Notes the digest of a file that was just written, and whose mtime was then set back so that a write would show. */
  remember(path: string, digest: Digest): void {
    this.#set(path, entryOf(statSync(path), digest));
  }

  forget(path: string): void {
    this.#changed = this.#entries.delete(this.#nameOf(path)) || this.#changed;
  }

  /** Makes or removes a hard link to a file. That moves the file's ctime, which must not cost a new hash. */
  relink(path: string, change: () => void): void {
    const before = statSync(path, { throwIfNoEntry: false });
    const entry = before && this.#entry(path, before);
    change();
    const after = entry && statSync(path, { throwIfNoEntry: false });
    if (!after || after.ctimeMs === entry[2]) return;
    entry[2] = after.ctimeMs;
    this.#changed = true;
  }

  /** Refuses a file from now on, in later runs too, until someone restores or touches it. */
  spoil(path: string, spoiler: string): void {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats) this.#set(path, [stats.size, stats.mtimeMs, stats.ctimeMs, stats.ino, "" as Digest, spoiler]);
  }

  save(): void {
    if (!this.#changed) return;
    if (this.#entries.size > 2 * this.#pruned + 1000) {
      for (const name of this.#entries.keys()) if (!existsSync(resolve(this.#root, name))) this.#entries.delete(name);
      this.#pruned = this.#entries.size;
    }
    writeIndex(this.#indexPath, { pruned: this.#pruned, entries: [...this.#entries] } satisfies Saved);
    this.#changed = false;
  }
}
