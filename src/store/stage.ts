import * as fs from "node:fs";
import { dirname } from "node:path";
import type { FileDigests } from "../keys/file-digests.ts";
import { hashFile, SMALL_FILE } from "../keys/hash-file.ts";
import { isAbsent } from "../text/errors.ts";
import { type Bytes, isExecutable, isUnwritten, SourceBytes } from "./bytes.ts";
import { walkFolder } from "./folder-walk.ts";
import { type DirContents, FileHandle, type Handle } from "./handles.ts";
import { backdate, mapFinding } from "./objects.ts";

/** How many bytes of small files one stage copies before it links those too. */
const COPY_BUDGET = 64 << 20;

/** What a step may do to a folder that it is given: nothing, add files to it, or anything, since it has a copy. */
export type Access = "read" | "add" | "own";

interface Placed {
  readonly path: string;
  readonly bytes: Bytes;
  /** Not known if another run placed it. */
  readonly stats: fs.Stats | undefined;
  /** The file that it is a link to, if it is no copy. */
  readonly original: string | undefined;
}

/**
 * Lays files out under their own names for a step to read, and tells afterwards whether it wrote to any.
 *
 * A small file is copied. That costs about what a link does, and no step can harm the original, even as root. A large
 * one gets a reflink, or else a hard link, which `find` and `tar` take for the file itself, or else a symbolic link.
 */
export class Stage {
  readonly #root: string;
  readonly #digests: FileDigests;
  readonly #isLaidOut: boolean;
  readonly #placed: Placed[] = [];
  readonly #folders = new Set<string>();
  /** The folders that must gain nothing. */
  readonly #closed: [path: string, contents: DirContents][] = [];
  readonly #now = Date.now();
  #budget = COPY_BUDGET;

  /** With `isLaidOut`, a run that died has placed the files. They are then only noted, and later checked by content. */
  constructor(root: string, digests: FileDigests, isLaidOut = false) {
    this.#isLaidOut = isLaidOut;
    this.#root = root;
    this.#digests = digests;
  }

  /** The files that it has links to. */
  get originals(): string[] {
    return this.#placed.flatMap(({ original, bytes }) => (bytes.object ? [] : (original ?? [])));
  }

  /** Puts a file or folder at `path` below the root. */
  async add(path: string, handle: Handle, access: Access = "read"): Promise<void> {
    if (handle instanceof FileHandle) return this.#place(path, handle.bytes, access);
    const { contents } = handle;
    if (access === "read") this.#closed.push([path, contents]);
    for (const folder of ["", ...contents.empty]) this.#makeFolder(`${this.#root}/${path}/${folder}`);
    await mapFinding(contents.entries, (entry) => this.#place(`${path}/${entry.path}`, entry.bytes, access));
  }

  #makeFolder(folder: string): void {
    if (!this.#folders.has(folder)) fs.mkdirSync(folder, { recursive: true });
    this.#folders.add(folder);
  }

  async #place(path: string, bytes: Bytes, access: Access): Promise<void> {
    if (this.#isLaidOut) {
      if (access !== "own") this.#placed.push({ path, bytes, stats: undefined, original: undefined });
      return;
    }
    const target = `${this.#root}/${path}`;
    const original = await bytes.locate();
    this.#makeFolder(dirname(target));
    try {
      const linked = !(await this.#copy(original, target, bytes, access));
      if (access === "own") return;
      if (linked) this.#link(original, target);
      this.#placed.push({ path, bytes, stats: fs.statSync(target), original: linked ? original : undefined });
    } finally {
      // The original may have changed or vanished since it was located.
      await bytes.locate();
    }
  }

  async #copy(original: string, target: string, { size, executable }: Bytes, access: Access): Promise<boolean> {
    const mode = executable ? 0o755 : 0o644;
    if (size <= Math.min(SMALL_FILE, this.#budget)) {
      this.#budget -= size;
      fs.writeFileSync(target, fs.readFileSync(original), { mode });
    } else {
      // A link would have the wrong run bit if the same bytes were first stored with the other.
      const canLink = access !== "own" && isExecutable(fs.statSync(original)) === executable;
      const { COPYFILE_FICLONE, COPYFILE_FICLONE_FORCE } = fs.constants;
      try {
        await fs.promises.copyFile(original, target, canLink ? COPYFILE_FICLONE_FORCE : COPYFILE_FICLONE);
      } catch (error) {
        if (canLink && !isAbsent(error)) return false;
        throw error;
      }
      fs.chmodSync(target, mode);
    }
    backdate(target, this.#now);
    return true;
  }

  #link(original: string, target: string): void {
    const real = fs.realpathSync(original);
    try {
      this.#digests.relink(original, () => fs.linkSync(real, target));
    } catch {
      fs.symlinkSync(real, target);
    }
  }

  /** The path of an input that is no longer as it was staged. Damaged originals are kept from all later steps. */
  async changed(step: string): Promise<string | undefined> {
    let first: string | undefined;
    for (const placed of this.#placed) {
      if (await this.#isIntact(placed)) continue;
      first ??= placed.path;
      const { original, bytes } = placed;
      if (original === undefined) continue;
      // A stored object is set aside by this check. The user's own file can only be marked.
      const isSound = await bytes.confirm().then(
        () => true,
        () => false,
      );
      if (!isSound && bytes instanceof SourceBytes) this.#digests.spoil(original, step);
    }
    return first ?? this.#closed.map(([path, contents]) => this.#addedTo(path, contents)).find(Boolean);
  }

  async #isIntact({ path, bytes, stats, original }: Placed): Promise<boolean> {
    const file = `${this.#root}/${path}`;
    const now = fs.statSync(file, { throwIfNoEntry: false });
    if (!now?.isFile() || now.size !== bytes.size) return false;
    if (!stats) return (await hashFile(file, now.size)) === bytes.digest;
    // A link shares its mode with the original, which a `chmod` in a step must not change for good.
    if (original !== undefined && now.ino === stats.ino && now.mode !== stats.mode) fs.chmodSync(file, stats.mode);
    if (isUnwritten(stats, now) && now.ctimeMs === stats.ctimeMs) return true;
    // Other steps link the same original, which moves its ctime. The index keeps track of that.
    const isShared = original !== undefined && fs.statSync(original, { throwIfNoEntry: false })?.ino === now.ino;
    return isShared ? this.#digests.holds(original, bytes.digest) : (await hashFile(file, now.size)) === bytes.digest;
  }

  #addedTo(path: string, { entries, empty }: DirContents): string | undefined {
    try {
      const found = walkFolder(`${this.#root}/${path}`);
      if (found.files.length === entries.length && found.empty.length === empty.length) return undefined;
      const known = new Set([...entries.map((entry) => entry.path), ...empty]);
      return `${path}/${[...found.files.map((file) => file.path), ...found.empty].find((name) => !known.has(name)) ?? ""}`;
    } catch {
      return path;
    }
  }

  /** Takes the links away in a manner that keeps their originals' digests known. */
  unlink(): void {
    for (const { path, original } of this.#placed.splice(0)) {
      if (original === undefined) continue;
      this.#digests.relink(original, () => fs.rmSync(`${this.#root}/${path}`, { force: true, recursive: true }));
    }
  }
}
