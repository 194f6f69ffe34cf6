import type { UserError } from "../text/errors.ts";
import type { SourceText } from "../text/source-text.ts";
import { concatenate, merge, mergeInto } from "./merge.ts";
import { renderPath } from "./render.ts";
import { Scanner } from "./scanner.ts";
import { type Fields, isShape, nested, type Scalar, type Shape, type Spot, type Tree, textAt } from "./tree.ts";

export const DEEPEST = 100;
const NUMBER = /-?\d+(\.\d*)?([eE][+-]?\d+)?/y;
/** What starts a field, or ends an object, and so cannot start a value. */
const NO_VALUE = /(?!""")(?:"(?:[^"\\\n]|\\.)*"|[\w.-])+[^\S\n]*(?:\+?=|\{|:[\s"{[])|\}|$/y;
const WORDS: Readonly<Record<string, boolean | null>> = { true: true, false: false, null: null };

export interface Include {
  readonly name: string;
  readonly isRequired: boolean;
  /** It is written as `file(…)`. */
  readonly isFile: boolean;
  readonly at: Spot;
  /** The path of the object that it stands in. */
  readonly prefix: readonly string[];
}

/** Gives the objects that an include stands for, the weakest first. */
export type Includer = (include: Include) => readonly Fields[];

/** What an unquoted word is. A whole number that a double would round stays text, and so keeps its digits. */
export function scalarOf(text: string, at: Spot): Scalar {
  const fits = /^-?\d+$/.test(text) ? Number.isSafeInteger : Number.isFinite;
  const isNumber = new RegExp(`^${NUMBER.source}$`).test(text) && fits(Number(text));
  const value = isNumber ? Number(text) : Object.hasOwn(WORDS, text) ? (WORDS[text] as boolean | null) : text;
  return { kind: "scalar", value, text, at };
}

/** Reads a file. Its substitutions stay open. `prefix` is the path that it is included at. */
export function parse(source: SourceText, includer: Includer, prefix: readonly string[] = []): Tree {
  return new Parser(source, includer, prefix).file();
}

class Parser {
  readonly #scanner: Scanner;
  readonly #includer: Includer;
  readonly #prefix: readonly string[];
  #lists = 0;

  constructor(source: SourceText, includer: Includer, prefix: readonly string[]) {
    this.#scanner = new Scanner(source);
    this.#includer = includer;
    this.#prefix = prefix;
  }

  file(): Tree {
    const scanner = this.#scanner;
    scanner.gap();
    const tree =
      (/[{[]/.test(scanner.next ?? "") && this.#part(this.#prefix)) ||
      this.#object(this.#prefix, scanner.spot, undefined);
    scanner.gap();
    if (scanner.next !== undefined) throw this.#unexpected("the end of the file");
    return tree;
  }

  #unexpected(wanted: string): UserError {
    const { next } = this.#scanner;
    const found =
      next === undefined ? "the file ends" : next === "\n" ? "the line ends" : `found ${JSON.stringify(next)}`;
    const hint =
      next === "}" || next === "]"
        ? "Does it close anything?"
        : /[^\s,]/.test(next ?? "")
          ? "Put a value that holds this character in double quotes."
          : undefined;
    return this.#scanner.fault(`expected ${wanted}, but ${found}`, hint);
  }

  /** Reads members with commas or line ends between them, up to `close`. */
  #members(at: Spot, close: string | undefined, read: () => void): void {
    const scanner = this.#scanner;
    for (scanner.gap(); scanner.next !== close; scanner.gap()) {
      if (scanner.next === undefined)
        throw scanner.fault(`this ${close === "}" ? "brace" : "bracket"} is never closed`, undefined, at.offset);
      read();
      const hasEnded = scanner.gap();
      if (!scanner.take(",") && !hasEnded && scanner.next !== close && scanner.next !== undefined)
        throw this.#unexpected("a comma or a new line");
    }
    if (close) scanner.take(close);
  }

  #object(path: readonly string[], at: Spot, close: string | undefined): Fields {
    const fields = new Map<string, Tree>();
    // The objects that this one's own fields have made are filled in place, or a long file would copy them at each line.
    const own = new Set<ReadonlyMap<string, Tree>>();
    const put = (into: Map<string, Tree>, key: string, value: Tree): void => {
      const older = into.get(key);
      if (older?.kind === "object" && value.kind === "object" && !value.isFinal) {
        const inner = own.has(older.fields) ? (older.fields as Map<string, Tree>) : new Map(older.fields);
        own.add(inner);
        into.set(key, { ...older, fields: inner });
        for (const [name, member] of value.fields) put(inner, name, member);
      } else into.set(key, merge(older, value));
    };
    this.#members(at, close, () => {
      const included = this.#include(path);
      for (const object of included ?? []) mergeInto(fields, object);
      if (!included) put(fields, ...this.#field(path));
    });
    return { kind: "object", fields, at };
  }

  #field(parent: readonly string[]): [key: string, value: Tree] {
    const scanner = this.#scanner;
    const at = scanner.spot;
    const [key, ...below] = scanner.path() ?? [];
    if (key === undefined) throw this.#unexpected("a key");
    const path = [...parent, key, ...below];
    this.#checkDepth(path, at);
    const end = scanner.offset;
    scanner.gap();
    const sign = scanner.take(/\+=|[:=]/y);
    if (!sign && scanner.next !== "{")
      throw scanner.fault("expected =, : or { after this key", "Put a key with odd characters in double quotes.", end);
    const afterSign = scanner.offset;
    // A value may stand on the next line, so a missing one would otherwise be blamed on the field that follows.
    if (scanner.gap() && scanner.take(NO_VALUE) !== undefined)
      throw scanner.fault(`${renderPath([key, ...below])} has no value`, "Write one, or null to unset it.", afterSign);
    if (sign !== "+=") return [key, nested(below, this.#value(path))];
    if (this.#lists > 0) throw scanner.fault("+= cannot stand inside a list", "Write the whole list.", at.offset);
    const earlier: Tree = { kind: "reference", path, prefix: [], isOptional: true, isEarlier: true, at };
    return [
      key,
      nested(below, { kind: "concatenation", parts: [earlier, { kind: "list", items: [this.#item(path)], at }], at }),
    ];
  }

  #checkDepth(path: readonly string[], { offset }: Spot): void {
    if (path.length + this.#lists > DEEPEST)
      throw this.#scanner.fault(`this is nested more than ${DEEPEST} deep`, undefined, offset);
  }

  #include(prefix: readonly string[]): readonly Fields[] | undefined {
    const scanner = this.#scanner;
    const at = scanner.spot;
    if (!scanner.take(/include(?=\s*"|\s+(required|file|url|classpath)\()/y)) return undefined;
    scanner.gap();
    const isRequired = scanner.take(/required\(\s*/y) !== undefined;
    const kind = scanner.take(/(file|url|classpath)\(\s*/y)?.replace(/\(.*/s, "");
    const name = scanner.quoted();
    if (name === undefined) throw this.#unexpected("the name of a file in double quotes");
    for (const isOpen of [kind, isRequired])
      if (isOpen && !scanner.take(/\s*\)/y)) throw this.#unexpected("a closing parenthesis");
    const foreign =
      kind === "url" || /^(?!file:)[a-z][a-z\d+.-]+:\/\//i.test(name)
        ? "a URL"
        : kind === "classpath"
          ? "the classpath"
          : undefined;
    if (foreign)
      throw scanner.fault(
        `an include cannot come from ${foreign}`,
        "Copy the file into the project, and include that.",
        at.offset,
      );
    return this.#includer({ name, isRequired, isFile: kind === "file", at, prefix });
  }

  #item(path: readonly string[]): Tree {
    this.#lists++;
    this.#checkDepth(path, this.#scanner.spot);
    const item = this.#value(path);
    this.#lists--;
    return item;
  }

  #value(path: readonly string[]): Tree {
    const at = this.#scanner.spot;
    const parts: (Tree | string)[] = [];
    for (let [space, part] = ["", this.#part(path)]; part; space = this.#scanner.space(), part = this.#part(path)) {
      if (space) parts.push(space);
      parts.push(part);
    }
    if (parts.length === 0) throw this.#unexpected("a value");
    if (parts.length === 1) return parts[0] as Tree;
    const isKnown = parts.every((part) => typeof part === "string" || isShape(part));
    return isKnown ? (concatenate(parts as (Shape | string)[], at) as Shape) : { kind: "concatenation", parts, at };
  }

  #part(path: readonly string[]): Tree | undefined {
    const scanner = this.#scanner;
    const at = scanner.spot;
    if (scanner.take("{")) return this.#object(path, at, "}");
    if (scanner.take("[")) {
      const items: Tree[] = [];
      this.#members(at, "]", () => items.push(this.#item(path)));
      return { kind: "list", items, at };
    }
    const opening = scanner.take(/\$\{\??/y);
    if (opening) {
      scanner.space();
      const named = scanner.path();
      if (!named || !scanner.take("}")) throw this.#unexpected(named ? "a closing brace" : "a path");
      return { kind: "reference", path: named, prefix: this.#prefix, isOptional: opening.endsWith("?"), at };
    }
    const quoted = scanner.quoted();
    if (quoted !== undefined) return textAt(quoted, at);
    // The + of an exponent is the one that needs no quotes.
    const word = (scanner.take(NUMBER) ?? "") + (scanner.unquoted() ?? "");
    return word === "" ? undefined : scalarOf(word, at);
  }
}
