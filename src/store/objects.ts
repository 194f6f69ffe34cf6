import { randomBytes } from "node:crypto";
import { lstatSync, rmSync, utimesSync } from "node:fs";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Digest } from "../keys/digest.ts";
import type { FileDigests } from "../keys/file-digests.ts";
import { SMALL_FILE } from "../keys/hash-file.ts";
import { inPlainWords, isAbsent, UserError } from "../text/errors.ts";
import type { DiskBackend } from "./backends/disk.ts";
import { safeName } from "./workspace.ts";

/** Some bytes in the store. Their digest is in their path, so whoever writes a path writes the same bytes. */
export interface StoredObject {
  readonly path: string;
  readonly digest: Digest;
  readonly size: number;
}

/** A local file on its way into the store. */
export interface Upload {
  readonly file: string;
  readonly executable: boolean;
  /** The file is scratch, so it may be moved. */
  readonly expendable: boolean;
}

/** Thrown when objects are missing or damaged. The engine answers it by computing them again. */
export class Lost extends UserError {
  readonly objects: readonly StoredObject[];

  constructor(objects: readonly StoredObject[]) {
    super(`${objects[0]?.path} is missing from the store`, { hint: "Run the pipeline again to compute it anew." });
    this.objects = objects;
  }
}

/** Enough to hide a remote store's latency, and few enough to stay far below the limit on open files. */
const AT_ONCE = 64;

/**
 * Maps some items, a few at a time. It goes on past missing objects, so that one {@link Lost} can name them all and
 * they can be computed side by side.
 */
export async function mapFinding<Item, T>(
  items: readonly Item[],
  task: (item: Item) => T | Promise<T>,
  atOnce = AT_ONCE,
): Promise<T[]> {
  const values = new Array<T>(items.length);
  const lost: StoredObject[] = [];
  const faults: unknown[] = [];
  let next = 0;
  const work = async (): Promise<void> => {
    while (next < items.length && faults.length === 0) {
      const i = next++;
      try {
        values[i] = await task(items[i] as Item);
      } catch (error) {
        if (error instanceof Lost) for (const object of error.objects) lost.push(object);
        else faults.push(error);
      }
    }
  };
  await (items.length <= 1 ? work() : Promise.all(Array.from({ length: Math.min(atOnce, items.length) }, work)));
  if (faults.length > 0) throw faults[0];
  if (lost.length > 0) throw new Lost(lost);
  return values;
}

/** A file's extension, with one more before `.gz` and the like. */
export function suffixOf(fileName: string): string {
  return /(\.\w{1,10}(?=\.(gz|bz2|xz|zst)$))?\.\w{1,10}$/.exec(fileName)?.[0] ?? "";
}

export function objectName(name: string, digest: Digest, suffix: string): string {
  return `${safeName(name)}.${digest}${suffix.replace(/[^\w.-]+/g, "_").slice(-80)}`;
}

/** The digest in the last part of a path that {@link objectName} made. */
export function digestInName(path: string): Digest | undefined {
  return /.*\.([0-9a-f]{64})[^/]*$/.exec(path)?.[1] as Digest | undefined;
}

/** The bytes of results, as local files that have been checked against their digests. */
export interface Objects {
  put(object: StoredObject, upload: Upload): Promise<void>;
  /** The path of a read-only file with the object's bytes. Throws {@link Lost} if there are none. */
  locate(object: StoredObject): Promise<string>;
  /** Throws {@link Lost} if the object is gone, as far as can be told without fetching it. */
  confirm(object: StoredObject): Promise<void>;
  /** Whether the store's own bytes match, read in full whatever is known of them. If not, they are set aside. */
  audit(object: StoredObject): Promise<boolean>;
  /** The file at a path that the store would not take, and that only this machine has. */
  unshared?(path: string): string | undefined;
}

/** Where a damaged object goes, so that someone can look into what happened to it. */
export function asidePath(path: string): string {
  return `damaged/${basename(path)}.${randomBytes(4).toString("hex")}`;
}

/** Sets a new file's mtime back, so that even a write within the same tick of the clock will show. */
export function backdate(file: string, now = Date.now()): void {
  const then = now / 1000 - 3;
  utimesSync(file, then, then);
}

const WAIT_FOR_EMPTY = 200;

/** Objects in a folder on this machine, which are used where they are. */
export class DiskObjects implements Objects {
  readonly #disk: DiskBackend;
  readonly #digests: FileDigests;
  readonly #warn: (message: string) => void;

  constructor(disk: DiskBackend, digests: FileDigests, warn: (message: string) => void) {
    this.#disk = disk;
    this.#digests = digests;
    this.#warn = warn;
  }

  async put(object: StoredObject, { file, executable, expendable }: Upload): Promise<void> {
    const stats = expendable ? lstatSync(file) : undefined;
    // A link leads to someone else's file, which must not be moved or made read-only.
    const mine = stats?.isFile() === true && stats.nlink === 1;
    const target = this.#disk.fileOf(object.path);
    let rounds = 0;
    while (!(await this.#disk.createFrom(object.path, file, executable, mine))) {
      if (await this.#isSound(object)) return;
      if (++rounds > 3)
        throw Object.assign(new UserError(`cannot replace the damaged object ${target}`), { code: "EACCES" });
    }
    if (!mine || object.size <= SMALL_FILE) return;
    // The file was hashed a moment ago, and is too large to hash again on its first use.
    const isSameFile = lstatSync(target, { throwIfNoEntry: false })?.ino === stats.ino;
    if (!isSameFile) return;
    rmSync(file);
    backdate(target);
    this.#digests.remember(target, object.digest);
  }

  async #isSound(object: StoredObject, isFirstLook = true): Promise<boolean> {
    const { path, digest } = object;
    const file = this.#disk.fileOf(path);
    try {
      if (await this.#digests.holds(file, digest)) return true;
    } catch (error) {
      // gc may take it at any moment.
      if (!isAbsent(error)) throw inPlainWords(error, `read ${file}`);
    }
    const size = lstatSync(file, { throwIfNoEntry: false })?.size;
    // On a disk without hard links an object is empty for a moment while it is written.
    if (size === 0 && isFirstLook) return sleep(WAIT_FOR_EMPTY).then(() => this.#isSound(object, false));
    if (size === undefined) return false;
    const aside = asidePath(path);
    try {
      this.#disk.move(path, aside);
      this.#warn(`${file} did not match its digest, and was moved to ${this.#disk.fileOf(aside)}`);
    } catch {
      this.#warn(`${file} does not match its digest, and is not used`);
    }
    return false;
  }

  audit(object: StoredObject): Promise<boolean> {
    this.#digests.forget(this.#disk.fileOf(object.path));
    return this.#isSound(object);
  }

  async locate(object: StoredObject): Promise<string> {
    if (await this.#isSound(object)) return this.#disk.fileOf(object.path);
    throw new Lost([object]);
  }

  async confirm(object: StoredObject): Promise<void> {
    await this.locate(object);
  }
}
