import { dirname, relative, resolve } from "node:path";
import type { Paths } from "./paths.ts";

interface Made {
  readonly stage: number;
  readonly path: string;
}

/** Finds the outs of earlier stages that a command names only by their folder, as `multiqc qc` does, or by a prefix, as `bowtie2 -x genome` does. */
export class ImpliedOuts {
  readonly #cwd: string;
  readonly #byFolder = new Map<string, Made[]>();
  readonly #byPrefix = new Map<string, Made[]>();

  constructor(cwd: string) {
    this.#cwd = cwd;
  }

  add(path: string, stage: number): void {
    const file = resolve(this.#cwd, path);
    const made = { stage, path: file.startsWith(`${this.#cwd}/`) ? relative(this.#cwd, file) : file };
    const note = (index: Map<string, Made[]>, name: string): unknown =>
      index.get(name)?.push(made) ?? index.set(name, [made]);
    for (let folder = dirname(file); folder !== "/"; folder = dirname(folder)) note(this.#byFolder, folder);
    for (const { index } of file.matchAll(/(?<!\/)\.(?!.*\/)/gs)) note(this.#byPrefix, file.slice(0, index));
  }

  /** Gives each word those outs as one more way to read it, which counts if it names no file. */
  mentionsOf({ mentions, picked }: Paths, stage: number): Paths["mentions"] {
    const own = new Set(picked);
    // A command that is made for some entries names a folder to write there, and must not rerun for the other entries.
    const indexes = own.size > 0 ? [this.#byPrefix] : [this.#byPrefix, this.#byFolder];
    return mentions.map((readings) => {
      const names = readings.slice(0, 2).flatMap((paths) => paths.filter((path) => !own.has(path)));
      const found = names.flatMap((name) => indexes.flatMap((index) => index.get(resolve(this.#cwd, name)) ?? []));
      const paths = new Set(found.flatMap((made) => (made.stage < stage ? made.path : [])));
      return paths.size > 0 ? [...readings, [...paths]] : readings;
    });
  }
}
