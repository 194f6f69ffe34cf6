import { buffer } from "node:stream/consumers";
import type { Backend, BackendEntry } from "../backend.ts";

/** A store that lasts as long as its process. */
export class MemoryBackend implements Backend {
  readonly #files = new Map<string, { readonly bytes: Buffer; readonly modified: Date }>();

  async read(path: string): Promise<Uint8Array[] | undefined> {
    const file = this.#files.get(path);
    return file && [file.bytes];
  }

  async create(path: string, body: () => AsyncIterable<Uint8Array>): Promise<boolean> {
    const bytes = await buffer(body());
    if (this.#files.has(path)) return false;
    this.#files.set(path, { bytes, modified: new Date() });
    return true;
  }

  async *list(prefix: string): AsyncGenerator<BackendEntry> {
    for (const [path, { bytes, modified }] of this.#files)
      if (path.startsWith(prefix)) yield { path, size: bytes.length, modified };
  }

  async has(path: string): Promise<boolean> {
    return this.#files.has(path);
  }

  async delete(path: string): Promise<void> {
    this.#files.delete(path);
  }
}
