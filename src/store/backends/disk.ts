import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import { SMALL_FILE } from "../../keys/hash-file.ts";
import { codeOf, inPlainWords, isAbsent } from "../../text/errors.ts";
import type { Backend, BackendEntry } from "../backend.ts";
import { makeSharedFolder, tolerate } from "../shared-folder.ts";

const READ_ONLY = 0o444;
const NO_HARD_LINKS = new Set(["EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS", "EMLINK"]);

/** Most callers of a listing want only the names, so the `stat` waits until it is needed. */
class DiskEntry implements BackendEntry {
  readonly path: string;
  readonly #root: string;
  #stats: fs.Stats | undefined;

  constructor(root: string, path: string) {
    this.#root = root;
    this.path = path;
  }

  #stat(): fs.Stats | undefined {
    this.#stats ??= fs.statSync(join(this.#root, this.path), { throwIfNoEntry: false });
    return this.#stats;
  }

  get size(): number {
    return this.#stat()?.size ?? 0;
  }

  get modified(): Date {
    return this.#stat()?.mtime ?? new Date();
  }
}

/**
 * A store in a folder. A file is written under `tmp/` and then linked to its name, which fails if the name is taken,
 * on NFS too. Small files are handled by blocking calls, which are several times faster than the thread pool.
 */
export class DiskBackend implements Backend {
  readonly root: string;

  constructor(root: string) {
    this.root = root;
  }

  fileOf(path: string): string {
    return `${this.root}/${path}`;
  }

  async read(path: string): Promise<AsyncIterable<Uint8Array> | Uint8Array[] | undefined> {
    let fd: number | undefined;
    try {
      fd = fs.openSync(this.fileOf(path), "r");
      const { size } = fs.fstatSync(fd);
      if (size <= SMALL_FILE) {
        const bytes = Buffer.allocUnsafe(size);
        return [bytes.subarray(0, fs.readSync(fd, bytes))];
      }
      const stream = fs.createReadStream("", { fd, highWaterMark: SMALL_FILE });
      fd = undefined;
      return stream;
    } catch (error) {
      if (isAbsent(error)) return undefined;
      throw inPlainWords(error, `read ${this.fileOf(path)}`);
    } finally {
      if (fd !== undefined) fs.closeSync(fd);
    }
  }

  create(path: string, body: () => AsyncIterable<Uint8Array>, size: number): Promise<boolean> {
    return this.#throughDraft(path, READ_ONLY, async (draft) => {
      if (size > SMALL_FILE) return pipeline(body(), fs.createWriteStream(draft));
      const chunks: Uint8Array[] = [];
      for await (const chunk of body()) chunks.push(chunk);
      fs.writeFileSync(draft, Buffer.concat(chunks));
    });
  }

  async has(path: string): Promise<boolean> {
    return fs.existsSync(this.fileOf(path));
  }

  /** Like `create`, from a file. If `mine` is set the file itself becomes the stored one, where it can. */
  async createFrom(path: string, file: string, executable: boolean, mine: boolean): Promise<boolean> {
    const mode = executable ? 0o555 : READ_ONLY;
    if (fs.existsSync(this.fileOf(path))) return false;
    if (mine) {
      try {
        fs.chmodSync(file, mode);
        return this.#link(file, path);
      } catch (error) {
        if (codeOf(error) !== "EXDEV" && !NO_HARD_LINKS.has(codeOf(error) ?? "")) throw this.#fault(error);
      }
    }
    return this.#throughDraft(path, mode, (draft) => fs.promises.copyFile(file, draft, fs.constants.COPYFILE_FICLONE));
  }

  async #throughDraft(path: string, mode: number, write: (draft: string) => Promise<void>): Promise<boolean> {
    const draft = this.fileOf(`tmp/${randomUUID()}`);
    try {
      if (!fs.existsSync(dirname(draft))) makeSharedFolder(dirname(draft), this.root);
      await write(draft);
      tolerate(() => fs.chmodSync(draft, mode));
      try {
        return this.#link(draft, path);
      } catch (error) {
        if (!NO_HARD_LINKS.has(codeOf(error) ?? "")) throw error;
        return this.#claimAndRename(draft, path);
      }
    } catch (error) {
      throw this.#fault(error);
    } finally {
      tolerate(() => fs.unlinkSync(draft));
    }
  }

  #fault(error: unknown): unknown {
    return inPlainWords(error, `write to the store ${this.root}`);
  }

  /** Runs an exclusive creation of `path`, and makes its folder if that is what it takes. */
  #exclusively(path: string, create: (target: string) => void): boolean {
    const target = this.fileOf(path);
    for (let hasFolder = false; ; hasFolder = true) {
      try {
        create(target);
        return true;
      } catch (error) {
        if (codeOf(error) === "EEXIST") return false;
        if (codeOf(error) !== "ENOENT" || hasFolder) throw error;
        if (fs.existsSync(dirname(target))) continue;
        makeSharedFolder(dirname(target), this.root);
      }
    }
  }

  #link(file: string, path: string): boolean {
    return this.#exclusively(path, (target) => fs.linkSync(file, target));
  }

  /** Without hard links the name is claimed by an empty file. Readers take that for a write that is under way. */
  #claimAndRename(draft: string, path: string): boolean {
    const claimed = this.#exclusively(path, (target) => fs.closeSync(fs.openSync(target, "wx")));
    if (claimed) fs.renameSync(draft, this.fileOf(path));
    return claimed;
  }

  async *list(prefix: string): AsyncGenerator<BackendEntry> {
    const folders = [prefix.slice(0, prefix.lastIndexOf("/") + 1)];
    for (const folder of folders) {
      for (const entry of this.#entriesOf(folder)) {
        const path = folder + entry.name;
        if (!path.startsWith(prefix) || entry.name.startsWith(".")) continue;
        if (entry.isDirectory()) folders.push(`${path}/`);
        else yield new DiskEntry(this.root, path);
      }
    }
  }

  #entriesOf(folder: string): fs.Dirent[] {
    try {
      return fs.readdirSync(this.fileOf(folder), { withFileTypes: true });
    } catch (error) {
      if (isAbsent(error)) return [];
      throw inPlainWords(error, `read ${this.fileOf(folder)}`);
    }
  }

  move(from: string, to: string): void {
    this.#exclusively(to, (target) => fs.renameSync(this.fileOf(from), target));
  }

  async delete(path: string): Promise<void> {
    try {
      fs.unlinkSync(this.fileOf(path));
    } catch (error) {
      if (!isAbsent(error)) throw this.#fault(error);
    }
  }
}
