import type { UserError } from "../text/errors.ts";
import type { SourceText } from "../text/source-text.ts";
import type { Spot } from "./tree.ts";

const SPACE = /[^\S\n]*/y;
const GAP = /(?:\s+|(?:#|\/\/)[^\n]*)/y;
const UNQUOTED = /(?:[^\s\0$"{}[\]:=,+#`^?!@*&\\/]+|\/(?!\/)){1,1000}/y;
const ESCAPES: Readonly<Record<string, string>> = {
  '"': '"',
  "\\": "\\",
  "/": "/",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
};

/** The words of HOCON, read from a position that moves on. */
export class Scanner {
  readonly source: SourceText;
  offset = 0;

  constructor(source: SourceText) {
    this.source = source;
  }

  get spot(): Spot {
    return { source: this.source, offset: this.offset };
  }

  /** The next character, or nothing at the end. */
  get next(): string | undefined {
    return this.source.text[this.offset];
  }

  fault(problem: string, hint?: string, offset = this.offset): UserError {
    return this.source.error(offset, problem, hint);
  }

  take(what: string | RegExp): string | undefined {
    const { text } = this.source;
    if (typeof what !== "string") what.lastIndex = this.offset;
    const taken =
      typeof what === "string" ? (text.startsWith(what, this.offset) ? what : undefined) : what.exec(text)?.[0];
    this.offset += taken?.length ?? 0;
    return taken;
  }

  space(): string {
    return this.take(SPACE) ?? "";
  }

  /** Skips spaces, comments and line ends, and says whether a line ended. */
  gap(): boolean {
    let hasEnded = false;
    for (let taken = this.take(GAP); taken; taken = this.take(GAP)) hasEnded ||= taken.includes("\n");
    return hasEnded;
  }

  unquoted(): string | undefined {
    let word = "";
    for (let piece = this.take(UNQUOTED); piece; piece = this.take(UNQUOTED)) word += piece;
    return word || undefined;
  }

  quoted(): string | undefined {
    const start = this.offset;
    if (this.take('"""')) {
      const end = this.source.text.indexOf('"""', this.offset);
      if (end < 0) throw this.fault('this """ is never closed', undefined, start);
      this.offset = end;
      this.take(/"+/y);
      return this.source.text.slice(start + 3, this.offset - 3);
    }
    if (!this.take('"')) return undefined;
    for (let text = ""; ; ) {
      text += this.take(/[^"\\\n]*/y);
      if (this.take('"')) return text;
      if (this.next !== "\\")
        throw this.fault("this quote is not closed on its line", 'For text of several lines, use """.', start);
      const [, char = "", ...digits] = this.take(/\\(u[\da-fA-F]{4}|["\\/bfnrt])/y) ?? "";
      if (char === "") throw this.fault("this is no escape", "Write a backslash as \\\\.");
      text += ESCAPES[char] ?? String.fromCharCode(Number.parseInt(digits.join(""), 16));
    }
  }

  /** Keys with dots between them. A dot within quotes is part of its key. */
  path(): string[] | undefined {
    const start = this.offset;
    const keys: (string | undefined)[] = [undefined];
    const add = (text: string): unknown => keys.push((keys.pop() ?? "") + text);
    for (let space = ""; ; space = this.space()) {
      const quoted = this.quoted();
      const word = quoted ?? this.unquoted();
      if (word === undefined) break;
      if (space) add(space);
      if (quoted !== undefined) add(quoted);
      else {
        for (const [i, piece] of word.split(".").entries()) {
          if (i > 0) keys.push(undefined);
          if (piece !== "") add(piece);
        }
      }
    }
    if (this.offset === start) return undefined;
    if (keys.includes(undefined))
      throw this.fault("this path has a dot with no key beside it", "Put a key that holds a dot in quotes.", start);
    return keys as string[];
  }
}
