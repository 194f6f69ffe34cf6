import { createReadStream, readFileSync } from "node:fs";
import { posix } from "node:path";
import { Readable } from "node:stream";
import { inspect } from "node:util";
import { digestOf } from "../keys/digest.ts";
import { type Identity, identityAt, STANDS_FOR, type StandIn } from "../keys/identity.ts";
import { Dir, File } from "../steps/handles.ts";
import { HANDLE_TEXT } from "../steps/no-text.ts";
import { decodeStream, splitLines } from "../text/decode.ts";
import { messageOf, UserError } from "../text/errors.ts";
import { suggest } from "../text/suggest.ts";
import type { Bytes } from "./bytes.ts";

const CHUNK = 1 << 18;

export type Handle = FileHandle | DirHandle;

export function isHandle(value: unknown): value is Handle {
  return value instanceof FileHandle || value instanceof DirHandle;
}

/** Gives a handle a local path that ends in its name. */
export type Placer = (handle: Handle) => Promise<string>;

export interface DirEntry {
  readonly path: string;
  readonly bytes: Bytes;
}

export interface DirContents {
  /** Sorted by path. */
  readonly entries: readonly DirEntry[];
  readonly empty: readonly string[];
}

/** A file's place in the folder that is kept around it. */
export interface Siblings {
  readonly dir: DirHandle;
  readonly path: string;
}

/** The bytes of a file, checked before they are read and again after, so that a reader never ends on wrong ones. */
export async function* readBytes(bytes: Bytes): AsyncGenerator<Buffer> {
  const path = await bytes.locate();
  try {
    if (bytes.size <= CHUNK) yield readFileSync(path);
    else yield* createReadStream(path, { highWaterMark: CHUNK });
  } catch (error) {
    // If the file has vanished, this says so in a way that gets it computed again.
    await bytes.locate();
    throw error;
  }
  await bytes.locate();
}

export async function joined(texts: AsyncIterable<string>): Promise<string> {
  let whole = "";
  for await (const text of texts) whole += text;
  return whole;
}

export async function* eachLine(texts: AsyncIterable<string>): AsyncGenerator<string> {
  for await (const lines of splitLines(texts)) for (const line of lines) yield line;
}

export class FileHandle extends File implements StandIn {
  readonly name: string;
  readonly relativePath: string | undefined;
  readonly #bytes: Bytes;
  readonly #siblings: Siblings | undefined;
  readonly #place: Placer;
  #identity: Identity | undefined;

  constructor(name: string, relativePath: string | undefined, bytes: Bytes, place: Placer, siblings?: Siblings) {
    super();
    this.name = name;
    this.relativePath = relativePath;
    this.#bytes = bytes;
    this.#place = place;
    this.#siblings = siblings;
  }

  get bytes(): Bytes {
    return this.#bytes;
  }

  get siblings(): Siblings | undefined {
    return this.#siblings;
  }

  get size(): number {
    return this.#bytes.size;
  }

  get identity(): Identity {
    this.#identity ??= identityAt(
      this.#siblings
        ? digestOf("file in", this.#siblings.path, this.#siblings.dir.identity.content)
        : digestOf("file", this.name, this.#bytes.executable, this.#bytes.digest),
      this.relativePath,
    );
    return this.#identity;
  }

  /** All the bytes that a step could read through this handle. */
  allBytes(): Bytes[] {
    return this.#siblings?.dir.allBytes() ?? [this.#bytes];
  }

  async localPath(): Promise<string> {
    return this.#siblings ? `${await this.#siblings.dir.localPath()}/${this.#siblings.path}` : this.#place(this);
  }

  text(): Promise<string> {
    return joined(decodeStream(readBytes(this.#bytes), true));
  }

  override async json<T>(): Promise<T> {
    try {
      return await super.json<T>();
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      throw new UserError(`${this.relativePath ?? this.name} is not JSON: ${messageOf(error)}`, { cause: error });
    }
  }

  lines(): AsyncIterable<string> {
    return eachLine(decodeStream(readBytes(this.#bytes), true));
  }

  stream(): Readable {
    return Readable.from(readBytes(this.#bytes), { objectMode: false });
  }

  [STANDS_FOR](): unknown[] {
    return [this.identity.located];
  }

  [inspect.custom](): string {
    return `File(${this.relativePath ?? this.name})`;
  }

  override toString(): string {
    return HANDLE_TEXT;
  }
}

export class DirHandle extends Dir implements StandIn {
  readonly name: string;
  readonly relativePath: string | undefined;
  /** A function while the step that makes the folder may still be writing to it. */
  #contents: DirContents | (() => DirContents);
  #identity: Identity | undefined;
  #byPath: Map<string, DirEntry> | undefined;
  readonly #place: Placer;

  constructor(
    name: string,
    relativePath: string | undefined,
    contents: DirContents | (() => DirContents),
    place: Placer,
  ) {
    super();
    this.name = name;
    this.relativePath = relativePath;
    this.#contents = contents;
    this.#place = place;
  }

  get contents(): DirContents {
    return typeof this.#contents === "function" ? this.#contents() : this.#contents;
  }

  /** Fixes the list of files as it is now. */
  close(): void {
    this.#contents = this.contents;
    this.#identity = this.#byPath = undefined;
  }

  get size(): number {
    return this.contents.entries.reduce((sum, { bytes }) => sum + bytes.size, 0);
  }

  get identity(): Identity {
    if (!this.#identity) {
      const { entries, empty } = this.contents;
      const files = entries.map(({ path, bytes }) => [path, bytes.executable, bytes.digest]);
      this.#identity = identityAt(digestOf("dir", this.name, files, empty), this.relativePath);
    }
    return this.#identity;
  }

  allBytes(): Bytes[] {
    return this.contents.entries.map(({ bytes }) => bytes);
  }

  localPath(): Promise<string> {
    return this.#place(this);
  }

  #handleOf({ path, bytes }: DirEntry, siblings?: Siblings): FileHandle {
    return new FileHandle(
      posix.basename(path),
      posix.join(this.relativePath ?? "", path),
      bytes,
      this.#place,
      siblings,
    );
  }

  files(): FileHandle[] {
    return this.contents.entries.map((entry) => this.#handleOf(entry));
  }

  file(name: string): FileHandle {
    if (!this.#byPath || typeof this.#contents === "function") {
      this.#byPath = new Map(this.contents.entries.map((entry) => [entry.path, entry]));
    }
    const entry = this.#byPath.get(posix.normalize(name));
    if (entry) return this.#handleOf(entry, { dir: this, path: entry.path });
    throw new UserError(`the folder ${this.relativePath ?? this.name} has no file "${name}"`, {
      hint: suggest(name, this.#byPath.keys()),
    });
  }

  [STANDS_FOR](): unknown[] {
    return [this.identity.located];
  }

  [inspect.custom](): string {
    return `Dir(${this.relativePath ?? this.name})`;
  }

  override toString(): string {
    return HANDLE_TEXT;
  }
}
