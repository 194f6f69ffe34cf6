import { limiter } from "../text/limiter.ts";
import { type Bytes, ScratchBytes } from "./bytes.ts";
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

  product(product: Product): Promise<StoredResult> {
    return describeProduct(product, (bytes, suffix, name) => this.bytes(bytes, suffix, name));
  }
}

/** Puts some bytes where they can be found again. A `name` takes the place of the step's. */
export type Put = (bytes: Bytes, suffix: string, name?: string) => Promise<StoredObject>;
/** The way back. */
export type Find = (object: StoredObject, executable: boolean) => Bytes;

async function describeDir(dir: DirHandle, put: Put, id?: string): Promise<StoredDir> {
  const { name, relativePath, contents } = dir;
  const table = dir instanceof TableHandle ? dir.facts : undefined;
  const files = contents.entries.map(async ({ path, bytes }) => {
    return { path, executable: bytes.executable, object: await put(bytes, suffixOf(path), id) };
  });
  return { kind: "dir", name, relativePath, files: await Promise.all(files), empty: contents.empty, table };
}

/** An `id` starts the handle's name, and takes the place of the step's name. */
export async function describeHandle(handle: Handle, put: Put, id?: string): Promise<StoredHandle> {
  if (handle instanceof DirHandle) return describeDir(handle, put, id);
  const { name, relativePath, bytes, siblings } = handle;
  if (siblings) return { kind: "member", dir: await describeDir(siblings.dir, put), path: siblings.path };
  const object = await put(bytes, id === undefined ? suffixOf(name) : name.slice(id.length), id);
  return { kind: "file", name, relativePath, executable: bytes.executable, object };
}

export async function describeProduct(product: Product, put: Put): Promise<StoredResult> {
  if (product.kind === "handle") return describeHandle(product.handle, put);
  if (product.kind === "record") {
    const parts = product.parts.map(
      async ([key, handle]) =>
        [key, await describeHandle(handle, put, product.namesObjects ? key : undefined)] as const,
    );
    return { kind: "record", parts: await Promise.all(parts) };
  }
  const { bytes, suffix, stream } = product.value;
  const handles = await Promise.all(product.value.handles.map((handle) => describeHandle(handle, put)));
  return { kind: "value", object: await put(bytes, suffixOf(suffix)), suffix, stream, handles, parts: product.parts };
}

function reviveDir({ name, relativePath, files, empty, table }: StoredDir, find: Find, place: Placer): DirHandle {
  const entries = files.map(({ path, object, executable }) => ({ path, bytes: find(object, executable) }));
  if (!table) return new DirHandle(name, relativePath, { entries, empty }, place);
  const parts = entries.map(({ bytes }) => bytes);
  return new TableHandle(parts, table, place);
}

export function reviveHandle(stored: StoredHandle, find: Find, place: Placer): Handle {
  if (stored.kind === "dir") return reviveDir(stored, find, place);
  if (stored.kind === "member") return reviveDir(stored.dir, find, place).file(stored.path);
  return new FileHandle(stored.name, stored.relativePath, find(stored.object, stored.executable), place);
}

/** Handles to a described result. Nothing is fetched. */
export function reviveResult(result: StoredResult, find: Find, place: Placer): Product {
  const handleOf = (stored: StoredHandle): Handle => reviveHandle(stored, find, place);
  if (result.kind === "record")
    return { kind: "record", parts: result.parts.map(([key, part]) => [key, handleOf(part)]) };
  if (result.kind !== "value") return { kind: "handle", handle: handleOf(result) };
  const { object, suffix, stream, handles, parts } = result;
  return {
    kind: "value",
    value: { bytes: find(object, false), suffix, stream, handles: handles.map(handleOf) },
    parts,
  };
}
