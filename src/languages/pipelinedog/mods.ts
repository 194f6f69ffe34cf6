import { UserError } from "../../text/errors.ts";
import { Phrase } from "./phrase.ts";
import { parseRange } from "./range.ts";

/** Gives the pieces of what an entry becomes. They are joined by the caller, who counts their size first. */
export type Rewrite = (entry: Phrase) => (Phrase | string)[];

const textOf = (phrase: Phrase): string => phrase.text;

/** An entry's folder, which is empty for a bare name, and its last part. */
function partsOf(entry: Phrase): [folder: Phrase, name: Phrase] {
  let end = entry.text.length;
  while (end > 1 && entry.text[end - 1] === "/") end--;
  const slash = entry.text.lastIndexOf("/", end - 1);
  let cut = slash;
  while (cut > 0 && entry.text[cut - 1] === "/") cut--;
  return [entry.slice(0, slash < 0 ? 0 : Math.max(cut, 1)), entry.slice(slash + 1, end)];
}

function folderOf(entry: Phrase): Phrase {
  const [folder] = partsOf(entry);
  return folder.text === "" ? Phrase.data(".") : folder;
}

function parentOf(entry: Phrase): Phrase {
  const folder = folderOf(entry);
  if (folder.text === ".") return Phrase.data("..");
  return /(^|\/)\.\.?$/.test(folder.text) ? Phrase.join([folder, Phrase.data("/..")]) : folderOf(folder);
}

function nameOf(entry: Phrase): Phrase {
  return partsOf(entry)[1];
}

function stemOf(entry: Phrase): Phrase {
  const name = nameOf(entry);
  const dot = name.text.lastIndexOf(".");
  return dot > 0 ? name.slice(0, dot) : name;
}

const WORDS: Readonly<Record<string, (entry: Phrase) => Phrase>> = {
  FILENAME_WITHOUT_EXTENSION: stemOf,
  FILENAME_NOEXT: stemOf,
  PARENT_DIR: parentOf,
  FILENAME: nameOf,
  DIRNAME: folderOf,
  "..PATH": parentOf,
  ENTRY: (entry) => entry,
  LINE: (entry) => entry,
  PATH: folderOf,
  SEP: () => Phrase.data("/"),
};
const LONGEST_FIRST = Object.keys(WORDS);
const RESERVED = new RegExp(`\\$(${LONGEST_FIRST.join("|").replaceAll(".", "\\.")})`);

export function reservedWordAt(text: string, start: number): string | undefined {
  return LONGEST_FIRST.find((word) => text.startsWith(word, start));
}

export function parseMods(template: string): Rewrite {
  // Author's text stands at the even positions, and words at the odd ones.
  const pieces = template.split(RESERVED);
  return (entry) => {
    let isAtRoot = false;
    return pieces.map((piece, i) => {
      const phrase = i % 2 === 0 ? Phrase.shell(piece) : (WORDS[piece]?.(entry) as Phrase);
      const rest = isAtRoot && phrase.text.startsWith("/") ? phrase.slice(1) : phrase;
      if (phrase.text !== "") isAtRoot = i % 2 === 1 && piece !== "SEP" && phrase.text === "/";
      return rest;
    });
  };
}

const TAG = /\s*([A-Za-z])\s*(?:'([^']*)'|"([^"]*)")\s*/y;
const TAG_HINT = "Write tags such as P'prefix', S'suffix', L'1-2' and F'1'.";

function tagsOf(text: string): Map<string, string> {
  const tags = new Map<string, string>();
  for (let at = 0; at < text.trimEnd().length; at = TAG.lastIndex) {
    TAG.lastIndex = at;
    const [, letter, single, double] = TAG.exec(text) ?? [];
    if (!letter) throw new UserError(`"${text.slice(at, at + 60)}" is not a tag`, { hint: TAG_HINT });
    const tag = letter === "B" ? "L" : letter;
    if (!"PSLF".includes(tag)) throw new UserError(`there is no tag ${letter}`, { hint: TAG_HINT });
    if (tags.has(tag))
      throw new UserError(`the tag ${letter} is given twice`, { hint: "Give each tag once. B is another name for L." });
    tags.set(tag, single ?? double ?? "");
  }
  return tags;
}

export function parseMod(text: string): Rewrite {
  const tags = tagsOf(text);
  const [prefix = "", suffix = ""] = [tags.get("P"), tags.get("S")];
  const [levels, parts] = [tags.get("L"), tags.get("F")].map((range) =>
    range === undefined ? range : parseRange(range),
  );
  return (entry) => {
    const [folder, name] = partsOf(entry);
    const file = parts && Phrase.join(parts(name.split(/(?<!^)\./g), textOf), ".");
    if (!levels) return [prefix, file ?? entry, suffix];
    const root = folder.text.startsWith("/") ? "/" : "";
    const picked = levels(
      folder.split(/\//g).filter((level) => level.text !== ""),
      textOf,
    );
    const last = file ?? Phrase.shell(suffix.replace(/^\//, ""));
    const isClosed = file ? file.text !== "" || suffix !== "" : suffix !== "";
    return [prefix, root, Phrase.join(isClosed ? [...picked, last] : picked, "/"), file ? suffix : ""];
  };
}
