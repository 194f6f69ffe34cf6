import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, extname, isAbsolute, resolve } from "node:path";
import { shortPath } from "../text/site.ts";
import { readSaved, SourceText } from "../text/source-text.ts";
import { nearestFile } from "../text/suggest.ts";
import { formatSize } from "../text/units.ts";
import { type Include, parse } from "./parse.ts";
import { parseProperties } from "./properties.ts";
import { type Fields, faultAt, type Tree } from "./tree.ts";

/** For a file and all that it includes. */
const MOST = { bytes: 4 << 20, includes: 1000, depth: 50 };
/** The weakest first. */
const EXTENSIONS = [".properties", ".json", ".conf"];

/** Reads config files, with what they include. */
export class ConfigFiles {
  /** The paths of all that have been read. */
  readonly read = new Set<string>();
  /** Those that were reached through an absolute path, and would not move with the first. */
  readonly absolute = new Set<string>();
  readonly #builtIn: Readonly<Record<string, SourceText>>;
  readonly #open: string[] = [];
  #includes = 0;
  #bytes = 0;

  /** `builtIn` has what to include, by name, where there is no such file. */
  constructor(builtIn: Readonly<Record<string, SourceText>> = {}) {
    this.#builtIn = builtIn;
  }

  tree(path: string, prefix: readonly string[] = []): Tree {
    const bytes = readSaved(path, MOST.bytes);
    const source = new SourceText(resolve(path), bytes);
    this.#bytes += bytes.length;
    this.read.add(resolve(path));
    this.#open.push(statSync(path).isFile() ? realpathSync(path) : path);
    const tree = extname(path) === ".properties" ? parseProperties(source) : parse(source, this.#include, prefix);
    this.#open.pop();
    return tree;
  }

  object(path: string, prefix: readonly string[] = []): Fields {
    const tree = this.tree(path, prefix);
    if (tree.kind === "object") return tree;
    throw faultAt(tree, "this file must hold an object, and not a list");
  }

  readonly #include = (include: Include): Fields[] => {
    const { at, isFile, isRequired, prefix } = include;
    const name = include.name.replace(/^file:(\/\/)?/, "");
    const names = EXTENSIONS.includes(extname(name))
      ? [name]
      : [name, ...EXTENSIONS.map((extension) => name + extension)];
    const within = (folder: string): string[] =>
      names.map((each) => resolve(folder, each)).filter((path) => existsSync(path) && statSync(path).isFile());
    const beside = within(dirname(at.source.file));
    const paths = beside.length === 0 && isFile ? within(".") : beside;
    if (++this.#includes > MOST.includes || this.#bytes > MOST.bytes || this.#open.length > MOST.depth)
      throw faultAt(
        include,
        `a config may have ${MOST.includes} includes, ${MOST.depth} deep, of ${formatSize(MOST.bytes)} in all`,
      );
    const builtIn = names.find((each) => Object.hasOwn(this.#builtIn, each));
    if (paths.length === 0 && builtIn)
      return [parse(this.#builtIn[builtIn] as SourceText, this.#include, prefix) as Fields];
    if (paths.length === 0 && isRequired) {
      const near = nearestFile(resolve(dirname(at.source.file), name));
      throw faultAt(
        include,
        `there is no file ${name}`,
        near ? `Did you mean "${near}"?` : `It was looked for beside ${basename(at.source.file)}.`,
      );
    }
    return paths.map((path) => {
      const start = this.#open.indexOf(realpathSync(path));
      if (isAbsolute(name) || this.absolute.has(at.source.file)) this.absolute.add(path);
      if (start < 0) return this.object(path, prefix);
      throw faultAt(
        include,
        `these files include each other: ${[...this.#open.slice(start), path].map(shortPath).join(" -> ")}`,
      );
    });
  };
}
