import { chmodSync, constants, lstatSync, mkdirSync, promises, renameSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { type Digest, digestOf } from "../../keys/digest.ts";
import type { Footprint, Out } from "../../steps/habitat.ts";
import type { Bytes } from "../../store/bytes.ts";
import { FileHandle, type Handle } from "../../store/handles.ts";
import { mapFinding } from "../../store/objects.ts";
import type { Product } from "../../store/product.ts";
import { removeTree } from "../../store/workspace.ts";
import { inPlainWords } from "../../text/errors.ts";
import { contentOf, lookAt, type Surroundings } from "./survey.ts";

/** How the outs on disk stand to a recorded result. */
export interface Comparison {
  /** Those to put back from the store. */
  readonly wanting: readonly (readonly [out: Out, handle: Handle])[];
  /** One that someone has changed. */
  readonly altered: string | undefined;
}

/**
 * The outs of one command in situ. One is *ours* if nothing was at its path before this step first wrote there. Only
 * those are ever removed, since an `out` may just as well name a file that the user cannot do without.
 */
export class Outs {
  readonly #footprint: Footprint;
  readonly #surroundings: Surroundings;

  constructor(footprint: Footprint, surroundings: Surroundings) {
    this.#footprint = footprint;
    this.#surroundings = surroundings;
  }

  fileOf({ path }: Out): string {
    return resolve(this.#footprint.cwd, path);
  }

  #claim(out: Out): Digest {
    return digestOf("owns", this.#footprint.owner, this.fileOf(out));
  }

  #isOurs(out: Out): boolean {
    return !out.isRead && this.#surroundings.workspace.ledger.get(this.#claim(out)) !== undefined;
  }

  #makeRoom(out: Out): void {
    const file = this.fileOf(out);
    try {
      mkdirSync(dirname(file), { recursive: true });
    } catch (error) {
      throw inPlainWords(error, `make the folder of ${out.path}`);
    }
    if (!out.isRead && !lstatSync(file, { throwIfNoEntry: false }))
      this.#surroundings.workspace.ledger.set(this.#claim(out));
  }

  /** The question whose answer is an out's content, or while a command is writing it, which inputs that began with. */
  #state(out: Out): Digest {
    return digestOf("wrote", this.fileOf(out));
  }

  noteWritten(out: Out, handle: Handle): void {
    this.#surroundings.workspace.ledger.set(this.#state(out), contentOf(handle));
  }

  /**
   * Takes away what an attempt left, so that it cannot be taken for another's work, or be added to. It is deleted if
   * it can be had again: one of `states` says that it is as it was stored, or that its inputs are all still there.
   */
  #clear(out: Out, states: readonly Digest[]): void {
    const file = this.fileOf(out);
    if (!this.#isOurs(out) || !lstatSync(file, { throwIfNoEntry: false })) return;
    if (states.includes(this.#surroundings.workspace.ledger.get(this.#state(out)) as Digest)) {
      removeTree(file);
      return;
    }
    const kept = `.${basename(file).slice(0, 200)}.${Date.now()}.kept`;
    renameSync(file, join(dirname(file), kept));
    this.#surroundings.warn(
      `${out.path} may hold the only copy of something, so it was moved to ${join(dirname(out.path), kept)}`,
    );
  }

  /** `inputs` stands for those of the command's inputs that exist. */
  async prepare(inputs: Digest): Promise<void> {
    for (const out of this.#footprint.outs) {
      const present = this.#isOurs(out) && (await lookAt(out.path, this.#footprint, this.#surroundings));
      this.#clear(out, present ? [inputs, contentOf(present)] : [inputs]);
      this.#makeRoom(out);
      if (!out.isRead) this.#surroundings.workspace.ledger.set(this.#state(out), inputs);
    }
  }

  abandon(inputs: Digest): void {
    for (const out of this.#footprint.outs) this.#clear(out, [inputs]);
  }

  /** The paths come from the pipeline and never from the record, which anyone who shares the store may have written. */
  async compare(product: Product): Promise<Comparison> {
    const { outs, writers, position } = this.#footprint;
    const recorded = new Map(product.kind === "record" ? product.parts : []);
    const wanting: [Out, Handle][] = [];
    let altered: string | undefined;
    for (const out of outs) {
      const [handle, present] = [recorded.get(out.path), await lookAt(out.path, this.#footprint, this.#surroundings)];
      if (handle && present && isAsRecorded(handle, present)) continue;
      if (handle) wanting.push([out, handle]);
      // In a chain of commands that write one path, what is there is the work of another link.
      const isChained = out.isRead || (this.#isOurs(out) && (writers.get(this.fileOf(out))?.last ?? 0) > position);
      if (!handle || (present && !isChained)) altered ??= out.path;
    }
    return { wanting, altered };
  }

  /** Each out appears whole or not at all. Throws `Lost` if its bytes are gone. */
  async restore({ wanting }: Comparison): Promise<void> {
    await mapFinding(wanting, async ([out, handle]) => {
      const file = this.fileOf(out);
      const draft = `${dirname(file)}/.${basename(file).slice(0, 50)}.${this.#claim(out).slice(0, 8)}.${process.pid}`;
      this.#makeRoom(out);
      try {
        if (handle instanceof FileHandle) await copy(handle.bytes, draft);
        else {
          const { entries, empty } = handle.contents;
          for (const folder of ["", ...empty]) mkdirSync(`${draft}/${folder}`, { recursive: true });
          await mapFinding(entries, ({ path, bytes }) => copy(bytes, `${draft}/${path}`));
          removeTree(file);
        }
        renameSync(draft, file);
        this.noteWritten(out, handle);
      } catch (error) {
        throw inPlainWords(error, `restore ${out.path}`);
      } finally {
        removeTree(draft);
      }
    });
  }
}

/** A folder is as it was recorded even if something has been added to it, as an index is beside its file. */
function isAsRecorded(recorded: Handle, present: Handle): boolean {
  if (recorded instanceof FileHandle || present instanceof FileHandle)
    return contentOf(recorded) === contentOf(present);
  const digests = new Map(present.contents.entries.map(({ path, bytes }) => [path, bytes.digest]));
  return recorded.contents.entries.every(({ path, bytes }) => digests.get(path) === bytes.digest);
}

async function copy(bytes: Bytes, target: string): Promise<void> {
  mkdirSync(dirname(target), { recursive: true });
  await promises.copyFile(await bytes.locate(), target, constants.COPYFILE_FICLONE);
  chmodSync(target, (bytes.executable ? 0o777 : 0o666) & ~process.umask());
  await bytes.locate();
}
