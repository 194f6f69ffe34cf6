import { limiter } from "../text/limiter.ts";
import { type Bytes, ScratchBytes, StoredBytes } from "./bytes.ts";
import { DirHandle, FileHandle, type Handle, type Placer } from "./handles.ts";
import { type Objects, objectName, type StoredObject, suffixOf } from "./objects.ts";
import type { Product } from "./product.ts";
import type { StoredDir, StoredHandle, StoredResult } from "./record.ts";

import { TableHandle } from "./table-handle.ts";

const whenFree = limiter(16);

/** Puts the bytes of one step into the store, each once. */
export class Shipment {
  readonly #objects: Objects;
  readonly #name: string;
  readonly #owns: (path: string) => boolean;
  readonly #shipped = new Map<Bytes, Promise<StoredObject>>();

  /** `owns` tells the step's own scratch files, which may be moved, from those of an ephemeral input. */
  constructor(objects: Objects, name: string, owns: (path: string) => boolean) {
    this.#objects = objects;
    this.#name = name;
    this.#owns = owns;
  }

  bytes(bytes: Bytes, suffix: string, name = this.#name): Promise<StoredObject> {
    const shipped = this.#shipped.get(bytes) ?? whenFree(() => this.#ship(bytes, name, suffix));
    this.#shipped.set(bytes, shipped);
    return shipped;
  }

  async #ship(bytes: Bytes, name: string, suffix: string): Promise<StoredObject> {
    if (bytes.object && !this.#objects.unshared?.(bytes.object.path)) return bytes.object;
    const { digest, size, executable } = bytes;
    const object = bytes.object ?? { path: `data/${objectName(name, digest, suffix)}`, digest, size };
    const expendable = bytes instanceof ScratchBytes && this.#owns(bytes.path);
    await this.#objects.put(object, { file: await bytes.locate(), executable, expendable });
    // Someone else's file may have changed while it was copied.
    if (!expendable) await bytes.confirm();
    return object;
  }

  async #dir(dir: DirHandle, id?: string): Promise<StoredDir> {
    const { name, relativePath, contents } = dir;
    const table = dir instanceof TableHandle ? dir.facts : undefined;
    const files = contents.entries.map(async ({ path, bytes }) => {
      return { path, executable: bytes.executable, object: await this.bytes(bytes, suffixOf(path), id) };
    });
    return { kind: "dir", name, relativePath, files: await Promise.all(files), empty: contents.empty, table };
  }

  /** An `id` starts the handle's name, and takes the place of the step's name. */
  async #handle(handle: Handle, id?: string): Promise<StoredHandle> {
    if (handle instanceof DirHandle) return this.#dir(handle, id);
    const { name, relativePath, bytes, siblings } = handle;
    if (siblings) return { kind: "member", dir: await this.#dir(siblings.dir), path: siblings.path };
    const object = await this.bytes(bytes, id === undefined ? suffixOf(name) : name.slice(id.length), id);
    return { kind: "file", name, relativePath, executable: bytes.executable, object };
  }

  async product(product: Product): Promise<StoredResult> {
    if (product.kind === "handle") return this.#handle(product.handle);
    if (product.kind === "record") {
      const parts = product.parts.map(
        async ([key, handle]) => [key, await this.#handle(handle, product.namesObjects ? key : undefined)] as const,
      );
      return { kind: "record", parts: await Promise.all(parts) };
    }
    const { bytes, suffix, stream } = product.value;
    const handles = await Promise.all(product.value.handles.map((handle) => this.#handle(handle)));
    return {
      kind: "value",
      object: await this.bytes(bytes, suffixOf(suffix)),
      suffix,
      stream,
      handles,
      parts: product.parts,
    };
  }
}

/** Handles to a stored result. Nothing is fetched. */
export function reviveResult(result: StoredResult, objects: Objects, place: Placer): Product {
  const dirOf = ({ name, relativePath, files, empty, table }: StoredDir): DirHandle => {
    const entries = files.map((file) => ({
      path: file.path,
      bytes: new StoredBytes(file.object, file.executable, objects),
    }));
    if (table)
      return new TableHandle(
        entries.map(({ bytes }) => bytes),
        table,
        place,
      );
    return new DirHandle(name, relativePath, { entries, empty }, place);
  };
  const handleOf = (stored: StoredHandle): Handle => {
    if (stored.kind === "dir") return dirOf(stored);
    if (stored.kind === "member") return dirOf(stored.dir).file(stored.path);
    return new FileHandle(
      stored.name,
      stored.relativePath,
      new StoredBytes(stored.object, stored.executable, objects),
      place,
    );
  };

  if (result.kind === "record")
    return { kind: "record", parts: result.parts.map(([key, part]) => [key, handleOf(part)]) };
  if (result.kind !== "value") return { kind: "handle", handle: handleOf(result) };
  const { object, suffix, stream, handles, parts } = result;
  const bytes = new StoredBytes(object, false, objects);
  return { kind: "value", value: { bytes, suffix, stream, handles: handles.map(handleOf) }, parts };
}
