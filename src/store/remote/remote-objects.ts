import { createReadStream, lstatSync, rmSync } from "node:fs";
import { SMALL_FILE } from "../../keys/hash-file.ts";
import { UserError } from "../../text/errors.ts";
import { type Backend, exists } from "../backend.ts";
import { asidePath, Lost, type Objects, type StoredObject, type Upload } from "../objects.ts";
import type { Downloads, Draft } from "./downloads.ts";

function contentOf(file: string): () => AsyncIterable<Uint8Array> {
  return () => createReadStream(file, { highWaterMark: SMALL_FILE });
}

/** Objects that are somewhere else. Each is downloaded when its bytes are first needed, and checked as it arrives. */
export class RemoteObjects implements Objects {
  readonly #backend: Backend;
  readonly #url: string;
  readonly #downloads: Downloads;
  readonly #warn: (message: string) => void;
  /** By path, what this run has found out. One that is `damaged` is still in the store, which would not let it go. */
  readonly #states = new Map<string, "present" | "damaged">();

  constructor(backend: Backend, url: string, downloads: Downloads, warn: (message: string) => void) {
    this.#backend = backend;
    this.#url = url;
    this.#downloads = downloads;
    this.#warn = warn;
  }

  async put({ path, digest, size }: StoredObject, { file, expendable }: Upload): Promise<void> {
    if (this.#states.get(path) === "damaged") {
      throw Object.assign(new UserError(`cannot replace the damaged object ${this.#url}${path}`), { code: "EACCES" });
    }
    // To ask first costs a round trip, which only a large upload is worth.
    if (size <= SMALL_FILE || !(await exists(this.#backend, path)))
      await this.#backend.create(path, contentOf(file), size);
    this.#states.set(path, "present");
    const stats = expendable ? lstatSync(file) : undefined;
    if (stats?.isFile() && stats.nlink === 1) this.#downloads.accept({ path: file, digest, size });
  }

  locate(object: StoredObject): Promise<string> {
    return this.#downloads.get(object.digest, async () => {
      const draft = this.#states.get(object.path) === "damaged" ? undefined : await this.#fetch(object);
      if (draft) return draft;
      throw new Lost([object]);
    });
  }

  /** Bytes may be spoilt on the way, so an object counts as damaged only when it comes wrong twice. */
  async #fetch(object: StoredObject, isSecondTry = false): Promise<Draft | undefined> {
    this.#states.delete(object.path);
    const body = await this.#backend.read(object.path);
    const draft = body && (await this.#downloads.receive(body));
    if (!draft || draft.digest === object.digest) return draft;
    try {
      if (isSecondTry) await this.#setAside(object.path, draft);
    } finally {
      rmSync(draft.path);
    }
    return isSecondTry ? undefined : this.#fetch(object, true);
  }

  async #setAside(path: string, draft: Draft): Promise<void> {
    const aside = asidePath(path);
    try {
      await this.#backend.create(aside, contentOf(draft.path), draft.size);
      await this.#backend.delete(path);
      this.#warn(`${this.#url}${path} did not match its digest, and was moved to ${this.#url}${aside}`);
    } catch {
      this.#states.set(path, "damaged");
      this.#warn(`${this.#url}${path} does not match its digest, and is not used`);
    }
  }

  async confirm(object: StoredObject): Promise<void> {
    const state = this.#states.get(object.path);
    if (state === "present" || (await this.#downloads.find(object.digest))) return;
    if (state === "damaged" || !(await exists(this.#backend, object.path))) throw new Lost([object]);
    this.#states.set(object.path, "present");
  }

  async audit(object: StoredObject): Promise<boolean> {
    const draft = await this.#fetch(object);
    if (draft) rmSync(draft.path);
    return draft !== undefined;
  }
}
