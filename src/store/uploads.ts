import { rmSync, writeFileSync } from "node:fs";
import { type Digest, digestOf } from "../keys/digest.ts";
import { inPlainWords } from "../text/errors.ts";
import { limiter } from "../text/limiter.ts";
import { exists } from "./backend.ts";
import { type Bytes, ScratchBytes } from "./bytes.ts";
import { type DirHandle, FileHandle, type Handle } from "./handles.ts";
import { type Note, readNote, writeNote } from "./notes.ts";
import { Lost, objectName, type StoredObject, suffixOf } from "./objects.ts";
import type { Store } from "./store.ts";
import type { Workspace } from "./workspace.ts";
import { writeZip } from "./zip.ts";

const whenFree = limiter(8);

function uploadPath(name: string, digest: Digest): string {
  const suffix = suffixOf(name);
  return `uploads/${objectName(name.slice(0, name.length - suffix.length) || "_", digest, suffix)}`;
}

/** Keeps copies of inputs and scripts in a store, each under its checksum. Every method gives the copy's path there. */
export class Uploads {
  readonly #store: Store;
  readonly #workspace: Workspace;

  constructor(store: Store, workspace: Workspace) {
    this.#store = store;
    this.#workspace = workspace;
  }

  add(handle: Handle): Promise<string> {
    return whenFree(() => (handle instanceof FileHandle ? this.#put(handle.name, handle.bytes) : this.#zip(handle)));
  }

  async addBytes(name: string, bytes: Bytes): Promise<StoredObject> {
    return { path: await whenFree(() => this.#put(name, bytes)), digest: bytes.digest, size: bytes.size };
  }

  async addContent(name: string, content: string | Uint8Array): Promise<string> {
    return (await this.#putDraft(name, async (path) => writeFileSync(path, content))).path;
  }

  async #isThere(path: string, digest: Digest, size: number): Promise<boolean> {
    try {
      if (!(await exists(this.#store.backend, path))) return false;
      await this.#store.objects.confirm({ path, digest, size });
      return true;
    } catch (error) {
      if (error instanceof Lost) return false;
      throw error;
    }
  }

  async #put(name: string, bytes: Bytes): Promise<string> {
    const { digest, size, executable } = bytes;
    const path = uploadPath(name, digest);
    if (await this.#isThere(path, digest, size)) return path;
    const expendable = bytes instanceof ScratchBytes;
    await this.#store.objects.put({ path, digest, size }, { file: await bytes.locate(), executable, expendable });
    // Someone else's file may have changed while it was copied.
    if (!expendable) await bytes.confirm();
    return path;
  }

  async #putDraft(name: string, write: (path: string) => Promise<void>): Promise<{ path: string; note: Note }> {
    const draft = new ScratchBytes(this.#workspace.scratchPath());
    try {
      await write(draft.path);
      await draft.seal();
      return { note: draft, path: await this.#put(name, draft) };
    } catch (error) {
      throw inPlainWords(error, `archive ${name}`);
    } finally {
      rmSync(draft.path, { force: true });
    }
  }

  /** A note in the store says which zip a folder gave, so that an unchanged one is not zipped on every run. */
  async #zip(folder: DirHandle): Promise<string> {
    const { backend } = this.#store;
    const name = `${folder.name}.zip`;
    const subject = digestOf("zip", folder.identity.content);
    const known = await readNote(backend, subject);
    if (known && (await this.#isThere(uploadPath(name, known.digest), known.digest, known.size)))
      return uploadPath(name, known.digest);
    const { path, note } = await this.#putDraft(name, (target) => writeZip(folder.contents, target));
    await writeNote(backend, subject, note);
    return path;
  }
}
