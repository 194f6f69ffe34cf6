import { basename } from "node:path";
import type { Digest } from "../../keys/digest.ts";
import { SMALL_FILE } from "../../keys/hash-file.ts";
import { type Bytes, ScratchBytes } from "../../store/bytes.ts";
import { FileHandle, type Handle, type Placer } from "../../store/handles.ts";
import type { StoredObject } from "../../store/objects.ts";
import type { Product } from "../../store/product.ts";
import type { StoredResult } from "../../store/record.ts";
import { type Find, type Put, reviveResult } from "../../store/results.ts";
import { limiter } from "../../text/limiter.ts";
import type { Lent } from "./order.ts";

const whenFree = limiter(16);

/** Describes bytes by where they are on this machine. */
export const lend: Put = async (bytes) => {
  const { digest, size } = bytes;
  return { path: await whenFree(() => bytes.locate()), digest, size };
};

/** The run checks these before and after the step, so the worker need not. */
class LentBytes implements Bytes {
  readonly path: string;
  readonly digest: Digest;
  readonly size: number;
  readonly executable: boolean;

  constructor({ path, digest, size }: StoredObject, executable: boolean) {
    this.path = path;
    this.digest = digest;
    this.size = size;
    this.executable = executable;
  }

  async locate(): Promise<string> {
    return this.path;
  }

  async confirm(): Promise<void> {}
}

export const borrow: Find = (object, executable) => new LentBytes(object, executable);

/** A large file is laid out by a hard link. If a worker made that, the run would take the file for changed, and hash it. */
export async function viewsOf(handles: Iterable<Handle>): Promise<Lent["views"]> {
  const wholes = Array.from(handles, (handle) => (handle instanceof FileHandle && handle.siblings?.dir) || handle);
  const large = wholes.filter((handle) => handle.size > SMALL_FILE);
  return Promise.all(large.map(async (handle) => [handle.identity.content, await handle.localPath()] as const));
}

export function placeLent({ views }: Lent, otherwise: Placer): Placer {
  const paths = new Map(views);
  return async (handle) => {
    const bytes = handle instanceof FileHandle ? handle.bytes : undefined;
    if (bytes instanceof LentBytes && basename(bytes.path) === handle.name) return bytes.path;
    return paths.get(handle.identity.content) ?? otherwise(handle);
  };
}

/** What a worker made. Each file in it is one that it was given, or one that it wrote. */
export async function takeBack(
  result: StoredResult,
  given: readonly Bytes[],
  scratch: string,
  place: Placer,
): Promise<Product> {
  const known = new Map(given.map((bytes) => [`${bytes.digest} ${bytes.executable}`, bytes]));
  const sealing: Promise<void>[] = [];
  const find: Find = ({ path, digest }, executable) => {
    const id = path.startsWith(`${scratch}/`) ? path : `${digest} ${executable}`;
    const bytes = known.get(id) ?? new ScratchBytes(path);
    if (bytes instanceof ScratchBytes) sealing.push(bytes.seal(digest));
    known.set(id, bytes);
    return bytes;
  };
  const product = reviveResult(result, find, place);
  await Promise.all(sealing);
  return product;
}
