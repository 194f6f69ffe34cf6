import { readFileSync, type Stats, statSync } from "node:fs";
import { type Digest, digestBytes } from "../keys/digest.ts";
import type { FileDigests } from "../keys/file-digests.ts";
import { hashFile } from "../keys/hash-file.ts";
import { UserError } from "../text/errors.ts";
import { shortPath } from "../text/site.ts";
import type { Objects, StoredObject } from "./objects.ts";

/** The content of one file, wherever it is. */
export interface Bytes {
  readonly digest: Digest;
  readonly size: number;
  readonly executable: boolean;
  /** Set if the bytes are in the store. */
  readonly object?: StoredObject;
  /** For a source, its path, or its URL without any secret in it. */
  readonly origin?: string;
  /** For bytes on S3 outside `data/`, which a cluster can read there. `assertUnchanged` is for when it has. */
  readonly onS3?: { readonly url: string; assertUnchanged(): Promise<void> };
  /** The path of a local file that holds exactly these bytes at this moment. */
  locate(): Promise<string>;
  /** Throws if the bytes cannot be had, as far as can be told without fetching them. */
  confirm(): Promise<void>;
}

export function isExecutable(stats: Stats): boolean {
  return (stats.mode & 0o100) !== 0;
}

export function withRunBit(bytes: Bytes, executable: boolean): Bytes {
  if (bytes.executable === executable) return bytes;
  const { digest, size } = bytes;
  return { digest, size, executable, locate: () => bytes.locate(), confirm: () => bytes.confirm() };
}

/** A user's file, as it was when the run first looked at it. */
export class SourceBytes implements Bytes {
  readonly path: string;
  readonly digest: Digest;
  readonly size: number;
  readonly executable: boolean;
  readonly #digests: FileDigests;

  constructor(path: string, stats: Stats, digest: Digest, digests: FileDigests) {
    this.path = path;
    this.digest = digest;
    this.size = stats.size;
    this.executable = isExecutable(stats);
    this.#digests = digests;
  }

  get origin(): string {
    return this.path;
  }

  async locate(): Promise<string> {
    await this.confirm();
    return this.path;
  }

  async confirm(): Promise<void> {
    if (await this.#digests.holds(this.path, this.digest)) return;
    throw new UserError(`${shortPath(this.path)} changed during the run`, {
      hint: "A step must not write to its inputs. If you changed it yourself, run again.",
    });
  }
}

export class StoredBytes implements Bytes {
  readonly object: StoredObject;
  readonly executable: boolean;
  readonly #objects: Objects;

  constructor(object: StoredObject, executable: boolean, objects: Objects) {
    this.object = object;
    this.executable = executable;
    this.#objects = objects;
  }

  get digest(): Digest {
    return this.object.digest;
  }

  get size(): number {
    return this.object.size;
  }

  locate(): Promise<string> {
    return this.#objects.locate(this.object);
  }

  confirm(): Promise<void> {
    return this.#objects.confirm(this.object);
  }
}

/** A file in a step's scratch folder. The step may go on writing to it until it is sealed. */
export class ScratchBytes implements Bytes {
  readonly path: string;
  #sealed: { readonly digest: Digest; readonly stats: Stats } | undefined;

  constructor(path: string) {
    this.path = path;
  }

  /** `digest` spares the hashing, when it was taken as the file was written. */
  async seal(digest?: Digest): Promise<void> {
    if (this.#sealed) return;
    const stats = statSync(this.path);
    this.#sealed = { stats, digest: digest ?? (await hashFile(this.path, stats.size)) };
  }

  get #stats(): Stats {
    return this.#sealed?.stats ?? statSync(this.path);
  }

  get digest(): Digest {
    return this.#sealed?.digest ?? digestBytes(readFileSync(this.path));
  }

  get size(): number {
    return this.#stats.size;
  }

  get executable(): boolean {
    return isExecutable(this.#stats);
  }

  async locate(): Promise<string> {
    await this.confirm();
    return this.path;
  }

  async confirm(): Promise<void> {
    if (!this.#sealed || isUnwritten(this.#sealed.stats, statSync(this.path, { throwIfNoEntry: false }))) return;
    throw new UserError(`${shortPath(this.path)} changed after its step had ended`, {
      hint: "A step must not write to its inputs, or leave anything writing to its outputs.",
    });
  }
}

/** Whether a path still names the same file, with no write to it. Links and modes move only the ctime. */
export function isUnwritten(before: Stats, after: Stats | undefined): boolean {
  return after?.ino === before.ino && after.size === before.size && after.mtimeMs === before.mtimeMs;
}
