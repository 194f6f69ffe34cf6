import * as fs from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { type Digest, digestBytes } from "../keys/digest.ts";
import type { FileDigests } from "../keys/file-digests.ts";
import { SMALL_FILE } from "../keys/hash-file.ts";
import type { Note } from "../keys/stamps.ts";
import { type Bytes, isExecutable } from "../store/bytes.ts";
import { backdate } from "../store/objects.ts";
import { isInnerPath } from "../store/record.ts";
import { isAlive, removeTree } from "../store/workspace.ts";
import { codeOf, inPlainWords, isAbsent } from "../text/errors.ts";
import { shortPath } from "../text/site.ts";
import { namesIn } from "../text/suggest.ts";
import type { Layout } from "./layout.ts";

/** Lists the files that Headrace put in the folder, by target, with their digests. Only those are ever deleted. */
const MANIFEST = ".headrace-results.json";
const DRAFT = ".headrace-draft-";
/** In place of a digest. */
const EMPTY_FOLDER = "folder";

/** By target: the pipeline's file as seen from the folder, and the digests by path. */
type Manifest = Map<string, { readonly pipeline: string; readonly files: Map<string, string> }>;

function readManifest(path: string): Manifest {
  try {
    const saved = JSON.parse(fs.readFileSync(path, "utf8")) as Record<
      string,
      { pipeline: string; files: Record<string, string> }
    >;
    return new Map(
      Object.entries(saved).map(([name, { pipeline, files }]) => {
        return [name, { pipeline, files: new Map(Object.entries(files).filter(([file]) => isInnerPath(file))) }];
      }),
    );
  } catch {
    // Without it, every file in the folder is taken for the user's.
    return new Map();
  }
}

function lstatOrNothing(path: string): fs.Stats | undefined {
  try {
    return fs.lstatSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error;
  }
}

/** The user's copies of the results. */
export class ResultsFolder {
  readonly #root: string;
  readonly #pipeline: string;
  readonly #digests: FileDigests;
  readonly #warn: (message: string) => void;
  readonly #manifest: Manifest;
  #changed = false;
  #drafts = 0;

  constructor(root: string, pipeline: string, digests: FileDigests, warn: (message: string) => void) {
    this.#root = root;
    this.#pipeline = pipeline;
    this.#digests = digests;
    this.#warn = warn;
    this.#manifest = readManifest(join(root, MANIFEST));
    for (const name of namesIn(root)) {
      const isAbandoned = name.startsWith(DRAFT) && !isAlive(Number.parseInt(name.slice(DRAFT.length), 10));
      if (isAbandoned) removeTree(join(root, name));
    }
  }

  has(target: string): boolean {
    return (this.#manifest.get(target)?.files.size ?? 0) > 0;
  }

  /** Makes a target's part of the folder match its layout. What is right already is left untouched. */
  async update(target: string, layout: Layout): Promise<void> {
    const laid = this.#manifest.get(target)?.files ?? new Map<string, string>();
    this.#manifest.set(target, { pipeline: this.#pipeline, files: laid });
    try {
      for (const [path, digest] of laid) {
        if (layout.has(path) && (layout.get(path) === null) === (digest === EMPTY_FOLDER)) continue;
        await this.#remove(path, digest);
        this.#changed = laid.delete(path);
      }
      for (const [path, content] of layout) {
        const digest =
          content === null ? EMPTY_FOLDER : typeof content === "string" ? digestBytes(content) : content.digest;
        if (content === null) this.#makeFolder(join(this.#root, path));
        else await this.#write(join(this.#root, path), content, digest, laid.get(path));
        this.#changed ||= laid.get(path) !== digest;
        laid.set(path, digest);
      }
    } catch (error) {
      throw inPlainWords(error, `write the results to ${shortPath(this.#root)}`);
    }
  }

  /** Removes what this pipeline laid out for targets that it no longer has. */
  async keepOnly(targets: readonly string[]): Promise<void> {
    for (const [target, { pipeline }] of this.#manifest) {
      if (pipeline !== this.#pipeline || targets.includes(target)) continue;
      await this.update(target, new Map());
      this.#manifest.delete(target);
    }
  }

  /** Whether the saved folder has some targets just as they were laid out. `note` hears of all that this rests on. */
  async holds(targets: readonly string[], note: Note): Promise<boolean> {
    note(join(this.#root, MANIFEST));
    for (const target of targets) {
      for (const [path, digest] of this.#manifest.get(target)?.files ?? []) {
        const file = join(this.#root, path);
        note(file);
        if (!(digest === EMPTY_FOLDER ? fs.existsSync(file) : await this.#digests.holds(file, digest as Digest)))
          return false;
      }
    }
    return true;
  }

  async #remove(path: string, digest: string): Promise<void> {
    const file = join(this.#root, path);
    const stats = lstatOrNothing(file);
    if (stats && digest !== EMPTY_FOLDER) {
      if (stats.isFile() && (await this.#digests.digestOf(file, stats)) === digest) fs.unlinkSync(file);
      else return this.#warn(`${shortPath(file)} is no longer a result, but it was edited, so it is left where it is`);
    }
    try {
      for (
        let folder = digest === EMPTY_FOLDER ? file : dirname(file);
        folder !== this.#root;
        folder = dirname(folder)
      ) {
        fs.rmdirSync(folder);
      }
    } catch {
      // The first folder that still holds something ends the climb.
    }
  }

  async #write(file: string, content: Bytes | string, digest: string, laid: string | undefined): Promise<void> {
    const stats = lstatOrNothing(file);
    const present = stats?.isFile() ? await this.#digests.digestOf(file, stats) : undefined;
    const executable = typeof content !== "string" && content.executable;
    if (stats && present === digest && isExecutable(stats) === executable) return;

    this.#makeFolder(dirname(file));
    const draft = join(this.#root, `${DRAFT}${process.pid}-${++this.#drafts}`);
    try {
      // Made empty first, to get the mode that the user's umask gives. A copy would take the store's.
      fs.writeFileSync(draft, typeof content === "string" ? content : "", { mode: executable ? 0o777 : 0o666 });
      if (typeof content !== "string") await copyInto(draft, content);
      if (stats && present !== digest && (present === undefined || present !== laid)) this.#moveAside(file);
      fs.renameSync(draft, file);
    } finally {
      fs.rmSync(draft, { force: true });
    }
    if (typeof content === "string" || content.size <= SMALL_FILE) return;
    backdate(file);
    this.#digests.remember(file, content.digest);
  }

  #makeFolder(folder: string): void {
    try {
      fs.mkdirSync(folder, { recursive: true });
    } catch (error) {
      let obstacle = folder;
      while (!lstatOrNothing(obstacle)) obstacle = dirname(obstacle);
      if (!["EEXIST", "ENOTDIR"].includes(codeOf(error) ?? "") || !obstacle.startsWith(`${this.#root}/`)) throw error;
      this.#moveAside(obstacle);
      fs.mkdirSync(folder, { recursive: true });
    }
  }

  #moveAside(file: string): void {
    let aside = `${file}.edited`;
    for (let n = 2; lstatOrNothing(aside); n++) aside = `${file}.edited${n}`;
    fs.renameSync(file, aside);
    this.#warn(`${shortPath(file)} is not as Headrace wrote it, so it was moved to ${shortPath(aside)}`);
  }

  save(): void {
    if (!this.#changed) return;
    const targets = Array.from(this.#manifest, ([name, { pipeline, files }]) => [
      name,
      { pipeline, files: Object.fromEntries(files) },
    ]);
    const draft = join(this.#root, `${DRAFT}${process.pid}`);
    try {
      fs.writeFileSync(draft, JSON.stringify(Object.fromEntries(targets)));
      fs.renameSync(draft, join(this.#root, MANIFEST));
    } catch {
      // The next run takes the new files for the user's, and moves them aside where it would have replaced them.
    }
  }
}

async function copyInto(draft: string, bytes: Bytes): Promise<void> {
  const { mode } = fs.statSync(draft);
  const original = await bytes.locate();
  try {
    if (bytes.size <= SMALL_FILE) fs.writeFileSync(draft, fs.readFileSync(original));
    else
      await fs.promises.copyFile(original, draft, fs.constants.COPYFILE_FICLONE).then(() => fs.chmodSync(draft, mode));
  } finally {
    await bytes.locate();
  }
}

export function isInResults(path: string): boolean {
  for (let folder = dirname(resolve(path)); folder !== "/"; folder = dirname(folder)) {
    for (const { files } of readManifest(join(folder, MANIFEST)).values())
      if (files.has(relative(folder, path))) return true;
  }
  return false;
}
