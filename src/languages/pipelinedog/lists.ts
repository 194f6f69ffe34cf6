import { existsSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { decodeSaved, SEP_LINE } from "../../text/decode.ts";
import { UserError } from "../../text/errors.ts";
import { shortPath } from "../../text/site.ts";
import { readSaved } from "../../text/source-text.ts";
import { namesIn } from "../../text/suggest.ts";
import { LIMITS } from "../limits.ts";
import { Phrase } from "./phrase.ts";

const MOST_ENTRIES = 1_000_000;

const spelt = (path: string): string => basename(path).replaceAll(" ", "_");

function isReadable(path: string): boolean {
  return !path.includes("\0") && existsSync(path) && !statSync(path).isDirectory();
}

/** A line without the empty cells after it and the quotes around it, as a spreadsheet or a file manager adds them. */
function unwrapped(line: string): string {
  if (!/[;,"]$/.test(line) || existsSync(line)) return line;
  const cell = line.slice(0, line.search(/(?<![;,])[;,]*$/));
  return /^"(.*)"$/.exec(cell)?.[1]?.replaceAll('""', '"') ?? cell;
}

function readList(path: string): Phrase[] {
  const entries: Phrase[] = [];
  const text = decodeSaved(readSaved(path, LIMITS.list), shortPath(path)).replace(SEP_LINE, "");
  for (const [padded] of text.matchAll(/[^\r\n]+/g)) {
    const line = unwrapped(padded.trim());
    if (line === "") continue;
    if (line.includes("\0"))
      throw new UserError(`${shortPath(path)} is not a list: it holds a NUL`, {
        hint: "Save it as plain text, with one path a line.",
      });
    if (entries.push(Phrase.data(line)) > MOST_ENTRIES)
      throw new UserError(`${shortPath(path)} has more than the limit of ${MOST_ENTRIES} entries`, {
        hint: "Split it.",
      });
  }
  return entries;
}

/** The list files of a project: those that were given, and those beside it. */
export class Lists {
  readonly #given: readonly string[];
  readonly #folder: string;
  readonly #read = new Map<string, readonly Phrase[]>();
  readonly #used = new Set<string>();

  /** Each of `given` is a path, or several with commas between them. */
  constructor(project: string, given: readonly string[]) {
    const paths = given.flatMap((text) => (existsSync(text) ? [text] : text.split(",").filter(Boolean)));
    this.#given = [...new Set(paths.map((path) => resolve(path)))];
    this.#folder = dirname(project);
    for (const path of this.#given) this.#read.set(path, readList(path));
  }

  get files(): string[] {
    return [...this.#read.keys()];
  }

  get unused(): string[] {
    return this.#given.filter((path) => !this.#used.has(path));
  }

  /** What a source may be called. */
  get names(): string[] {
    return (
      this.#given.length > 0 ? this.#given : namesIn(this.#folder).filter((name) => !/^\.|\.ya?ml$/.test(name))
    ).map(spelt);
  }

  pathOf(name: string): string | undefined {
    const [here, beside] = [resolve(name), resolve(this.#folder, name)];
    const exact = this.#given.find((path) => path === here || path === beside);
    if (exact) return exact;
    // A path that leads somewhere means that file. One from another machine may mean a given list of its name.
    const own = name.includes("/") ? [beside, here].find(isReadable) : undefined;
    const namesakes = own ? [] : this.#given.filter((path) => spelt(path) === spelt(name));
    if (namesakes.length > 1)
      throw new UserError(`${name} could be ${namesakes.map(shortPath).join(" or ")}`, {
        hint: "Name the list by its path.",
      });
    const respelt = (): string[] =>
      namesIn(this.#folder).flatMap((other) => (spelt(other) === name ? [join(this.#folder, other)] : []));
    return own ?? namesakes[0] ?? (isReadable(beside) ? beside : respelt().find(isReadable));
  }

  entriesOf(path: string): readonly Phrase[] {
    const entries = this.#read.get(path) ?? readList(path);
    this.#read.set(path, entries);
    this.#used.add(path);
    return entries;
  }
}
