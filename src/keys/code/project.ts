import { existsSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { pathToFileURL } from "node:url";
import { PACKED_FILE } from "../../text/packed.ts";

/** The folder of the nearest `package.json` or git checkout, at or above `start`. */
export function projectFolder(start: string): string | undefined {
  for (let folder = start; folder !== dirname(folder); folder = dirname(folder)) {
    if (existsSync(join(folder, "package.json")) || existsSync(join(folder, ".git"))) return folder;
  }
  return undefined;
}

/** Where a pipeline is, so that this can be kept out of its keys. */
export class Project {
  readonly root: string;
  readonly #prefixes: [prefix: string, pattern: RegExp, marker: string][];

  /** A pack's code is not where its data is, and both places count as the root. */
  constructor(given: string) {
    const root = PACKED_FILE ? dirname(PACKED_FILE) : given;
    this.root = root;
    const folders = [[root, 0] as const, [projectFolder(root) ?? root, 1] as const, [given, 0] as const].filter(
      ([folder]) => folder !== "/",
    );
    this.#prefixes = folders.flatMap(([folder, depth]) =>
      [...new Set([folder, pathToFileURL(folder).pathname])].map((prefix): [string, RegExp, string] => [
        prefix,
        new RegExp(`(?<![\\w.-])${prefix.replace(/[^\w/]/g, "\\$&").replace(/\\([^\0-\x7f])/g, "$1")}(?![\\w.-])`, "g"),
        `\0${depth}`,
      ]),
    );
  }

  /** A captured path such as `join(import.meta.dirname, "x")` reads the same wherever the project is. */
  portable(text: string): string {
    let result = text;
    for (const [prefix, pattern, marker] of this.#prefixes) {
      if (result.includes(prefix)) result = result.replace(pattern, marker);
    }
    return result;
  }

  nameOf(file: string): string {
    return relative(this.root, file);
  }
}
