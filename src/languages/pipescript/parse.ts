import type { SourceText } from "../../text/source-text.ts";
import { nearest } from "../../text/suggest.ts";
import { type Block, KEYWORDS, literal, type Pair, type Statement, type Text, type Variable } from "./syntax.ts";

const SPACE = /\s+|#.*/y;
const WORD = /[^\s{}`:,]+/y;
const NAME = /\w+/y;
const VARIABLE = /\$(?:(\w+)|\{(\w+)\})/y;
const BACKTICKED = /`(run|set|package)`/y;
const PLAIN_RUN = /[^"\\$\n]+/y;
const ESCAPE = /\\(?:([btnfrs"'\\$])|u+([0-9a-fA-F]{4})|([0-3][0-7]{2}|[0-7]{1,2}))/y;
const ESCAPED: Readonly<Record<string, string>> = { b: "\b", t: "\t", n: "\n", f: "\f", r: "\r", s: " " };

export function parse(source: SourceText): Statement[] {
  return new Parser(source).script();
}

class Parser {
  readonly #source: SourceText;
  readonly #text: string;
  #at = 0;
  /** Where the last token ended. */
  #end = 0;

  constructor(source: SourceText) {
    this.#source = source;
    this.#text = source.text;
  }

  #peek(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#at;
    return pattern.exec(this.#text);
  }

  #take(pattern: RegExp): RegExpExecArray | null {
    const match = this.#peek(pattern);
    this.#at += match?.[0].length ?? 0;
    return match;
  }

  /** Moves to the next token, and gives its first character, or nothing at the end. */
  #next(): string {
    while (this.#take(SPACE));
    return this.#text.charAt(this.#at);
  }

  #unexpected(wanted: string, hint?: string): Error {
    const found = this.#peek(WORD)?.[0].slice(0, 40) ?? this.#text.charAt(this.#at);
    return this.#source.error(
      this.#at,
      `expected ${wanted}, but found ${found ? `"${found}"` : "the end of the file"}`,
      hint,
    );
  }

  script(): Statement[] {
    const statements: Statement[] = [];
    while (this.#next()) {
      const at = this.#at;
      const kind = this.#peek(WORD)?.[0] ?? "";
      if (kind !== "run" && kind !== "set" && kind !== "package") {
        const near = nearest(kind, KEYWORDS);
        throw this.#unexpected("run, set or package", near ? `Did you mean "${near}"?` : "A command starts with run.");
      }
      this.#end = this.#at += kind.length;
      if (kind === "run") statements.push({ kind, at, args: this.#args() });
      else if (this.#next() === "{") statements.push({ kind, at, block: this.#block() });
      else
        throw this.#unexpected(`"{" after ${kind}`, `To pass the word as an argument, write \`${kind}\` in backticks.`);
    }
    return statements;
  }

  #args(): (Text | Block)[] {
    const args: (Text | Block)[] = [];
    for (let char = this.#next(); char; char = this.#next()) {
      const at = this.#at;
      const word = this.#peek(WORD)?.[0] ?? "";
      if (KEYWORDS.includes(word)) {
        if (word === "run" && !this.#text.slice(this.#end, at).includes("\n")) {
          this.#source.warn(
            at,
            "this run starts a new command",
            "To pass it as an argument, write `run` in backticks.",
          );
        }
        break;
      }
      const before = args.at(-1);
      const arg = char === "{" ? this.#block() : char === "`" ? this.#backticked() : this.#value();
      if (!arg)
        throw this.#unexpected("an argument", "Put text that holds { } ` : or a comma in double quotes, a URL too.");
      if (before && at === this.#end) this.#warnOfSplit(before, arg);
      args.push(arg);
      this.#end = this.#at;
    }
    return args;
  }

  #warnOfSplit(before: Text | Block, arg: Text | Block): void {
    const whole = this.#text.slice(before.at, this.#at).slice(0, 200);
    const isText = before.kind === "text" && arg.kind === "text" && !/["`]/.test(whole);
    this.#source.warn(
      arg.at,
      `${whole} is two arguments`,
      isText ? `For one, write s"${whole}".` : "Put a space between them.",
    );
  }

  #backticked(): Text {
    const at = this.#at;
    const keyword = this.#take(BACKTICKED)?.[1];
    if (keyword) return literal(keyword, at);
    throw this.#source.error(at, "backticks can only hold run, set or package", "Put other text in double quotes.");
  }

  #block(): Block {
    const at = this.#at++;
    const pairs: Pair[] = [];
    const expected = (wanted: string, hint?: string): Error =>
      this.#next()
        ? this.#unexpected(wanted, hint)
        : this.#source.error(at, 'this "{" is never closed', 'End it with "}".');
    while (this.#next() !== "}") {
      const keyAt = this.#at;
      const key = this.#take(NAME)?.[0];
      if (key === undefined)
        throw expected(
          'a key or "}"',
          "A block holds pairs, as in {input: data.txt}. Put other braces in double quotes.",
        );
      if (this.#next() !== ":")
        throw expected(`":" after ${key}`, "A key has letters, digits and _, as in {input: data.txt}.");
      this.#at++;
      const value = this.#next() ? this.#value() : undefined;
      if (!value)
        throw expected(`a value for ${key}`, "A value is a word, quoted text or a variable. Blocks do not nest.");
      pairs.push({ at: keyAt, key, value });
      if (this.#next() === ",") this.#at++;
      else if (this.#next() !== "}") {
        const hint =
          this.#text[value.at] === "$"
            ? 'To join a variable and text, write s"$dir/name".'
            : "Put a value that holds a colon or a space in double quotes, a URL too.";
        throw expected('"," or "}"', hint);
      }
    }
    this.#at++;
    return { kind: "block", at, pairs };
  }

  #value(): Text | undefined {
    const at = this.#at;
    if (this.#take(/s?"/y)) return this.#quoted(at, this.#text[at] === "s");
    const variable = this.#variable();
    if (variable) return { kind: "text", at, parts: [variable] };
    const word = this.#take(WORD)?.[0];
    return word === undefined ? undefined : literal(word, at);
  }

  #variable(): Variable | undefined {
    const at = this.#at;
    const [, bare, braced] = this.#take(VARIABLE) ?? [];
    const name = bare ?? braced;
    if (name !== undefined) return { at, name };
    if (!this.#text.startsWith("${", at)) return undefined;
    throw this.#source.error(
      at,
      'expected a name and "}" after "${"',
      "A name has letters, digits and _. For a plain dollar in quotes, write \\$.",
    );
  }

  #quoted(at: number, substitutes: boolean): Text {
    const parts: (string | Variable)[] = [];
    const add = (text: string): void => void parts.push(typeof parts.at(-1) === "string" ? parts.pop() + text : text);
    for (let char = this.#text[this.#at]; char !== '"'; char = this.#text[this.#at]) {
      if (char === undefined || char === "\n") {
        throw this.#source.error(
          at,
          "this quote is never closed",
          "Quoted text stays on one line. Write \\n for a line end.",
        );
      }
      const variable = substitutes ? this.#variable() : undefined;
      if (variable) parts.push(variable);
      else add(char === "\\" ? this.#escape() : ((this.#take(PLAIN_RUN) ?? this.#take(/\$/y))?.[0] ?? ""));
    }
    this.#at++;
    return { kind: "text", at, parts };
  }

  #escape(): string {
    const [, letter, hex, octal] = this.#take(ESCAPE) ?? [];
    if (letter) return ESCAPED[letter] ?? letter;
    if (hex ?? octal) return String.fromCharCode(Number.parseInt(hex ?? octal ?? "", hex ? 16 : 8));
    const written = this.#text.slice(this.#at, this.#at + 2).trimEnd();
    throw this.#source.error(this.#at, `${written} is not an escape`, "For a backslash, write \\\\.");
  }
}
