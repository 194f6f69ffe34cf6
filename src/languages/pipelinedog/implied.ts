import { dirname, resolve } from "node:path";
import { fromRoot } from "../../engine/describe.ts";
import type { Paths } from "./paths.ts";

interface Made {
  readonly stage: number;
  /** Of its command. */
  readonly position: number;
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

  add(path: string, stage: number, position: number): void {
    const file = resolve(this.#cwd, path);
    const made = { stage, position, path: fromRoot(file, this.#cwd) };
    const note = (index: Map<string, Made[]>, name: string): unknown =>
      index.get(name)?.push(made) ?? index.set(name, [made]);
    for (let folder = dirname(file); folder !== "/"; folder = dirname(folder)) note(this.#byFolder, folder);
    for (const { index } of file.matchAll(/(?<!\/)\.(?!.*\/)/gs)) note(this.#byPrefix, file.slice(0, index));
  }

  /** Gives each word those outs as one more way to read it, which counts if it names no file. */
  mentionsOf({ mentions, picked, made }: Paths, stage: number): Paths["mentions"] {
    const own = new Set([...picked, ...made]);
    const outsOf = (name: string): readonly Made[] => {
      const file = resolve(this.#cwd, name);
      const prefixed = this.#byPrefix.get(file) ?? [];
      if (picked.length === 0) return [...prefixed, ...(this.#byFolder.get(file) ?? [])];
      // A command for some entries must not rerun for the others, so only what a single command made counts for it.
      const other = prefixed.find(({ position }) => position !== prefixed[0]?.position);
      return other && other.stage < stage ? [] : prefixed.slice(0, other && prefixed.indexOf(other));
    };
    return mentions.map((readings) => {
      const names = readings.slice(0, 2).flatMap((paths) => paths.filter((path) => !own.has(path)));
      const paths = new Set(names.flatMap(outsOf).flatMap((out) => (out.stage < stage ? out.path : [])));
      return paths.size > 0 ? [...readings, [...paths]] : readings;
    });
  }
}
