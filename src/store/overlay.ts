import { existsSync } from "node:fs";
import { codeOf } from "../text/errors.ts";
import { type Backend, type BackendEntry, exists } from "./backend.ts";
import type { DiskBackend } from "./backends/disk.ts";
import type { Objects, StoredObject, Upload } from "./objects.ts";

/** The two halves of a place to keep things. */
export interface Layer<B extends Backend = Backend> {
  readonly backend: B;
  readonly objects: Objects;
}

function isDenial(error: unknown): boolean {
  return /^(EACCES|EPERM|EROFS)$/.test(codeOf(error) ?? codeOf((error as Error | undefined)?.cause) ?? "");
}

/**
 * A shared store, with a folder on this machine for what the store will not take. From the first write that is denied
 * all go there, so that no record in the shared store names bytes which only this machine has. Reads try both.
 */
export class Overlay implements Backend, Objects {
  readonly #shared: Layer;
  readonly #local: Layer<DiskBackend>;
  readonly #beforeWriting: () => Promise<void>;
  readonly #onDenial: (error: unknown) => void;
  #ready: Promise<void> | undefined;
  #isDenied = false;
  /** Nearly always there is nothing local, and then it is not looked at. */
  #hasLocal: boolean;

  constructor(
    shared: Layer,
    local: Layer<DiskBackend>,
    beforeWriting: () => Promise<void>,
    onDenial: (error: unknown) => void,
  ) {
    this.#shared = shared;
    this.#local = local;
    this.#beforeWriting = beforeWriting;
    this.#onDenial = onDenial;
    this.#hasLocal = existsSync(local.backend.root);
  }

  async #write<T>(write: (layer: Layer) => Promise<T>): Promise<T> {
    try {
      this.#ready ??= this.#beforeWriting();
      await this.#ready;
      if (!this.#isDenied) return await write(this.#shared);
    } catch (error) {
      this.#ready = this.#isDenied || isDenial(error) ? Promise.resolve() : undefined;
      if (!isDenial(error)) throw error;
      if (!this.#isDenied) this.#onDenial(error);
      this.#isDenied = this.#hasLocal = true;
    }
    return write(this.#local);
  }

  #holder(path: string): Layer {
    return this.#hasLocal && existsSync(this.#local.backend.fileOf(path)) ? this.#local : this.#shared;
  }

  /** Where both have a record, the team's counts. */
  async read(path: string): ReturnType<Backend["read"]> {
    return (await this.#shared.backend.read(path)) ?? (this.#hasLocal ? this.#local.backend.read(path) : undefined);
  }

  create(path: string, body: () => AsyncIterable<Uint8Array>, size: number): Promise<boolean> {
    return this.#write(({ backend }) => backend.create(path, body, size));
  }

  list(prefix: string): AsyncIterable<BackendEntry> {
    return this.#hasLocal ? this.#listBoth(prefix) : this.#shared.backend.list(prefix);
  }

  async *#listBoth(prefix: string): AsyncGenerator<BackendEntry> {
    yield* this.#local.backend.list(prefix);
    yield* this.#shared.backend.list(prefix);
  }

  has(path: string): Promise<boolean> {
    return exists(this.#holder(path).backend, path);
  }

  unshared(path: string): string | undefined {
    return this.#holder(path) === this.#local ? this.#local.backend.fileOf(path) : undefined;
  }

  delete(path: string): Promise<void> {
    return this.#holder(path).backend.delete(path);
  }

  put(object: StoredObject, upload: Upload): Promise<void> {
    return this.#write(({ objects }) => objects.put(object, upload));
  }

  locate(object: StoredObject): Promise<string> {
    return this.#holder(object.path).objects.locate(object);
  }

  confirm(object: StoredObject): Promise<void> {
    return this.#holder(object.path).objects.confirm(object);
  }

  audit(object: StoredObject): Promise<boolean> {
    return this.#holder(object.path).objects.audit(object);
  }
}
