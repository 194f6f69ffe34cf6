import { INPUT_FOLDER } from "../steps/command.ts";
import { isAsyncIterable } from "../steps/format.ts";
import type { Output, Word } from "../steps/spec.ts";
import { type DirHandle, FileHandle, type Handle, isHandle } from "../store/handles.ts";
import type { Access } from "../store/stage.ts";
import { kindOf, UserError } from "../text/errors.ts";
import { fillScript, type Quoting } from "../text/shell-fill.ts";
import { shellQuote } from "../text/shell-quote.ts";
import { suggest } from "../text/suggest.ts";

/** A file or folder to stage. Files may be added to a folder that is there only as the siblings of a file. */
interface Staged {
  readonly handle: Handle;
  readonly access: Access;
}

/** The handles in some values, each as the thing that is staged for it. */
function stagedIn(values: readonly unknown[]): Handle[] {
  return values.flat(Number.POSITIVE_INFINITY).flatMap((value) => {
    return isHandle(value) ? [(value instanceof FileHandle && value.siblings?.dir) || value] : [];
  });
}

/**
 * Decides where inputs go, by their content identities. They share `_in1`, so that a file and its index land side by
 * side. But where two inputs have one name, nothing tells whose index is whose, so each input of that stem gets a
 * folder of its own. A command may print these paths, which makes the rule part of the key format.
 */
function placesOf(handles: readonly Handle[]): Map<string, string> {
  const distinct = new Map(handles.map((handle) => [handle.identity.content, handle.name]));
  // Some file systems ignore case, and how an accent is composed.
  const fold = (name: string): string => name.normalize("NFC").toLowerCase();
  const stemOf = (name: string): string => fold(name).replace(/(?<=.)\..*/s, "");
  const names = new Set<string>();
  const ambiguous = new Set<string>();
  for (const name of distinct.values()) if (names.size === names.add(fold(name)).size) ambiguous.add(stemOf(name));
  let folders = 1;
  return new Map(
    Array.from(distinct, ([id, name]) => [id, `${INPUT_FOLDER}${ambiguous.has(stemOf(name)) ? ++folders : 1}/${name}`]),
  );
}

/** Turns a command's words into text, with its inputs as paths that are the same on every machine. */
export class CommandLine {
  readonly staged = new Map<string, Staged>();
  /** The text of each `listOf`, by path. */
  readonly lists = new Map<string, string>();
  readonly #values: readonly unknown[];
  readonly #places: ReadonlyMap<string, string>;
  readonly #outputs: readonly Output[];
  readonly #prefix: string;

  /** `values` has one for each of the command's inputs. `prefix` goes before each path in the scratch folder. */
  constructor(values: readonly unknown[], outputs: readonly Output[], prefix: string) {
    this.#outputs = outputs;
    this.#prefix = prefix;
    this.#values = values;
    this.#places = placesOf(stagedIn(values));
  }

  #pathOf(handle: Handle, access: Access = "read"): string {
    if (handle instanceof FileHandle && handle.siblings) {
      return `${this.#pathOf(handle.siblings.dir, "add")}/${handle.siblings.path}`;
    }
    const path = this.#places.get(handle.identity.content) ?? "";
    const before = this.staged.get(path)?.access;
    if (before !== "own" && !(before === "read" && access === "add")) this.staged.set(path, { handle, access });
    return this.#prefix + path;
  }

  #pathWithin(folder: DirHandle, inner: string): string {
    const { entries, empty } = folder.contents;
    const paths = [...entries.map(({ path }) => path), ...empty];
    if (inner === ".") return this.#pathOf(folder, "own");
    if (paths.some((path) => path === inner || path.startsWith(`${inner}/`)))
      return `${this.#pathOf(folder, "own")}/${inner}`;
    throw new UserError(`the folder ${folder.name} has no file "${inner}"`, { hint: suggest(inner, paths) });
  }

  #textsOfValue(value: unknown): string[] {
    if (Array.isArray(value)) return value.flatMap((item) => this.#textsOfValue(item));
    if (isHandle(value)) return [this.#pathOf(value)];
    if (typeof value === "number") return [String(value)];
    if (typeof value === "string" && !value.includes("\0")) return [value];
    const kind =
      typeof value === "string" ? "text with a NUL in it" : isAsyncIterable(value) ? "a stream" : kindOf(value);
    throw new UserError(`a command line cannot hold ${kind}`, {
      hint: "Give it a string, a number, a File, a Dir or a list of them, through pick(), map() or asFile().",
    });
  }

  texts(words: readonly Word[]): string[] {
    return words.flatMap((word) => {
      if (typeof word === "string") return this.#textsOfValue(word);
      if ("output" in word) return [this.#prefix + this.#outputs[word.output]?.path];
      if ("list" in word) return [this.#list(word.list)];
      const value = this.#values[word.input];
      return word.within === undefined
        ? this.#textsOfValue(value)
        : [this.#pathWithin(value as DirHandle, word.within)];
    });
  }

  #list(words: readonly Word[]): string {
    const lines = this.texts(words);
    const broken = lines.find((line) => line.includes("\n"));
    if (broken !== undefined) {
      throw new UserError(`listOf cannot hold ${JSON.stringify(broken)}, which has a line end in it`, {
        hint: "Rename it.",
      });
    }
    return this.#textFile(lines.map((line) => `${line}\n`).join(""));
  }

  #textFile(text: string): string {
    const path = `${INPUT_FOLDER}0/${this.lists.size + 1}.txt`;
    this.lists.set(path, text);
    return path;
  }

  /** The path of the file to read standard input from. */
  stdin(word: Word): string {
    const value = typeof word === "object" && "input" in word ? this.#values[word.input] : word;
    if (typeof value === "string") return this.#textFile(value);
    if (value instanceof FileHandle || value === word) return this.texts([word])[0] ?? "";
    throw new UserError(`stdin must be a File or text, but is ${kindOf(value)}`);
  }
}

const REFERENCES: Readonly<Record<Exclude<Quoting, "arithmetic" | "range">, (variable: string) => string>> = {
  bare: (variable) => `"\${${variable}}"`,
  assignment: (variable) => `"\${${variable}}"`,
  double: (variable) => `\${${variable}}`,
  single: (variable) => `'"\${${variable}}"'`,
  ansi: (variable) => `'"\${${variable}}"$'`,
};

/**
 * Values are set as variables first, and the script refers to those. Bash never parses what a variable holds, so a
 * value stays data even where the scanner misjudges the quoting. All of it shares the script's first line, so that
 * bash's line numbers are the user's.
 */
export function bashScript(pieces: readonly string[], gaps: readonly (readonly string[])[]): string {
  const settings = ["set -euo pipefail"];
  const body = fillScript(pieces, (gap, quoting) => {
    const references = (gaps[gap] ?? []).map((text) => {
      if (quoting === "range") return wholeNumber(text);
      // To bash a leading zero means octal.
      if (quoting === "arithmetic") return String(BigInt(wholeNumber(text)));
      const variable = `_hr${settings.length}`;
      settings.push(`${variable}=${shellQuote(text)}`);
      return REFERENCES[quoting](variable);
    });
    // In an assignment a second word would be run as a command.
    return references.join(quoting === "assignment" ? '" "' : " ");
  });
  return `${settings.join("; ")}; ${body}`;
}

/** Bash evaluates text in arithmetic, command substitutions and all. */
function wholeNumber(text: string): string {
  if (/^-?\d+$/.test(text)) return text;
  throw new UserError(
    `bash would evaluate ${JSON.stringify(text.slice(0, 60))} as arithmetic, where only a whole number is data`,
  );
}

const LONGEST_SHOWN = 2000;

/** The command as a person would type it. Each of `words` is what goes into one gap, quoted. */
export function showCommand(script: readonly string[] | undefined, words: readonly string[]): string {
  const text = script ? script.map((piece, i) => piece + (words[i] ?? "")).join("") : words.join(" ");
  const indent = /\n([ \t]*)\S/.exec(text)?.[1] ?? "";
  const shown = text.replaceAll(`\n${indent}`, "\n").trim();
  return shown.length > LONGEST_SHOWN ? `${shown.slice(0, LONGEST_SHOWN)}…` : shown;
}
