import { statSync } from "node:fs";
import { basename } from "node:path";
import type { Digest } from "../keys/digest.ts";
import { ScratchBytes } from "./bytes.ts";
import { walkFolder } from "./folder-walk.ts";
import type { EncodedValue } from "./formats/codec.ts";
import { type DirContents, DirHandle, FileHandle, type Handle, type Placer } from "./handles.ts";

/** What a step made, as handles: in its scratch folder before it is stored, and in the store after. */
export type Product =
  | { readonly kind: "handle"; readonly handle: Handle }
  /** The outputs of a command that has several. */
  | {
      readonly kind: "record";
      readonly parts: readonly (readonly [key: string, handle: Handle])[];
      /** Each part is stored under its key, which its name starts with, and not under the step's name. */
      readonly namesObjects?: boolean;
    }
  | {
      readonly kind: "value";
      readonly value: EncodedValue;
      /** For a small record, the identity of each part, so that `pick` needs no bytes. */
      readonly parts: readonly (readonly [key: string, identity: Digest])[] | undefined;
    };

/** Hands out handles to what a step writes in its scratch folder. One path has one {@link ScratchBytes}. */
export class Drafts {
  readonly #place: Placer;
  readonly #bytes = new Map<string, ScratchBytes>();
  readonly #made: [path: string, handle: Handle][] = [];

  constructor(place: Placer) {
    this.#place = place;
  }

  #bytesAt(path: string): ScratchBytes {
    const bytes = this.#bytes.get(path) ?? new ScratchBytes(path);
    this.#bytes.set(path, bytes);
    return bytes;
  }

  file(path: string, name = basename(path)): FileHandle {
    const handle = new FileHandle(name, undefined, this.#bytesAt(path), this.#place);
    this.#made.push([path, handle]);
    return handle;
  }

  dir(path: string): DirHandle {
    const contents = (): DirContents => {
      const { files, empty } = walkFolder(path);
      return {
        empty,
        entries: files.map((file) => ({ path: file.path, bytes: this.#bytesAt(`${path}/${file.path}`) })),
      };
    };
    const place: Placer = async (asked) => (asked === handle ? path : this.#place(asked));
    const handle = new DirHandle(basename(path), undefined, contents, place);
    this.#made.push([path, handle]);
    return handle;
  }

  get paths(): string[] {
    return this.#made.map(([path]) => path);
  }

  /** The first path that has a handle but holds nothing, or the wrong kind of thing. */
  missing(): { readonly path: string; readonly wanted: string; readonly found: string | undefined } | undefined {
    for (const [path, handle] of this.#made) {
      const stats = statSync(path, { throwIfNoEntry: false });
      const wanted = handle instanceof FileHandle ? "file" : "folder";
      const found = stats && (stats.isFile() ? "file" : stats.isDirectory() ? "folder" : "special file");
      if (found !== wanted) return { path, wanted, found };
    }
    return undefined;
  }

  /** Hashes all that has a handle. Nothing may write to it after this. */
  async seal(): Promise<void> {
    for (const [, handle] of this.#made) if (handle instanceof DirHandle) handle.close();
    const all = this.#made.flatMap(([, handle]) => handle.allBytes());
    await Promise.all(all.map((bytes) => bytes instanceof ScratchBytes && bytes.seal()));
  }
}
