import { UserError } from "./errors.ts";

/** The quoting that is in force at a place in a bash script. */
export type Quoting = "bare" | "double" | "single" | "ansi" | Special;

/** Places with rules of their own: after `name=`, in `$(( ))` and the like, and in `{1..9}`. */
type Special = "assignment" | "arithmetic" | "range";

/** What else bash does to the text at a place. */
export interface Nesting {
  /** Each pair of backticks around it takes one level of backslashes away. */
  readonly backticks: number;
  /** A here-document is like double quotes, but for the quote itself being an ordinary character. */
  readonly inHeredoc: boolean;
}

/** Gives the text for a gap. It must leave the quoting as it found it. */
export type Filler = (gap: number, quoting: Quoting, nesting: Nesting) => string;

interface Heredoc {
  readonly delimiter: string;
  readonly stripsTabs: boolean;
  /** Its body is taken as it stands, because its delimiter was quoted. */
  readonly literal: boolean;
}

/** Stands for a gap while the script is scanned. No script can hold it. */
const GAP = "\0";
const DEEPEST = 100;
const HEREDOC = /<<(-?)[ \t]*((?:[^\s;&|<>()'"\\\0]|\\[^\0]|'[^'\0]*'|"[^"\0]*")+)/y;
const COMPUTED_HEREDOC = /<<-?[ \t]*[^\s;&|<>()\0]*\0/y;
const HEREDOC_END = "HEADRACE_HEREDOC_END";
const KEYWORD = /(case|esac)(?=[\s;)]|$)/y;
const ASSIGNMENT = /[A-Za-z_]\w*\+?=(?!\()/y;
const RANGE = /\{[-\d\0]+\.\.[-\d\0.]+\}/y;
/** The start of `${name:offset:length}`, whose parts are arithmetic. */
const SUBSTRING = /[!#]?(\w+(\[[@*]\])?|[@*]):(?![-=?+])/y;
const COMPARISON = "-(?:eq|ne|lt|le|gt|ge)";
const BEFORE_COMPARISON = new RegExp(`^["']?\\s+${COMPARISON}\\s`);
const AFTER_COMPARISON = new RegExp(`\\s${COMPARISON}\\s+["']?$`);

/**
 * Joins the pieces of a bash script, and asks `fill` for what goes between them, telling it the quoting that is
 * in force there. This is a scanner of quotes and nesting, not a parser of bash.
 */
export function fillScript(pieces: readonly string[], fill: Filler): string {
  let gaps = 0;
  const script = new Scanner(pieces.join(GAP), (quoting, nesting) => fill(gaps++, quoting, nesting)).script();
  // With nothing to fill, the scan is only for the faults that it finds.
  return pieces.length === 1 ? pieces.join("") : script;
}

class Scanner {
  readonly #text: string;
  readonly #fill: (quoting: Quoting, nesting: Nesting) => string;
  #at = 0;
  #out = "";
  #heredocs: Heredoc[] = [];
  /** Inside `[[ ]]`, where the operands of a numeric comparison are evaluated as arithmetic. */
  #inTest = false;
  #nesting: Nesting = { backticks: 0, inHeredoc: false };
  #depth = 0;

  constructor(text: string, fill: (quoting: Quoting, nesting: Nesting) => string) {
    this.#text = text;
    this.#fill = fill;
  }

  script(): string {
    this.#commands();
    return this.#out;
  }

  #sees(text: string): boolean {
    return this.#text.startsWith(text, this.#at);
  }

  #more(): boolean {
    return this.#at < this.#text.length;
  }

  #copy(length = 1): void {
    this.#out += this.#text.slice(this.#at, this.#at + length);
    this.#at += length;
  }

  /** Copies `text` if it comes next. */
  #take(text: string): boolean {
    if (!this.#sees(text)) return false;
    this.#copy(text.length);
    return true;
  }

  #match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.#at;
    return pattern.exec(this.#text);
  }

  #gap(quoting: Quoting): boolean {
    if (!this.#sees(GAP)) return false;
    const compared =
      this.#inTest &&
      (BEFORE_COMPARISON.test(this.#text.slice(this.#at + 1, this.#at + 20)) ||
        AFTER_COMPARISON.test(this.#text.slice(Math.max(0, this.#at - 20), this.#at)));
    this.#out += this.#fill(compared ? "arithmetic" : quoting, this.#nesting);
    this.#at++;
    return true;
  }

  /** A backslash and what it escapes. One that stands before a gap escapes nothing, and stays a backslash. */
  #escape(): boolean {
    if (!this.#sees("\\")) return false;
    if (this.#sees(`\\${GAP}`)) {
      this.#out += "\\";
      this.#copy();
    } else this.#copy(2);
    return true;
  }

  /** What bash acts on both inside and outside double quotes. */
  #expansion(quoting: Quoting): boolean {
    if (this.#gap(quoting) || this.#escape() || this.#take("$$")) return true;
    if (this.#sees(`$${GAP}`)) {
      this.#out += "\\";
      this.#copy();
    } else if (this.#take("$((")) this.#nested({}, () => this.#arithmetic());
    else if (this.#take("$(")) this.#nested({ inHeredoc: false }, () => this.#commands(")"));
    else if (this.#take("`"))
      this.#nested({ inHeredoc: false, backticks: this.#nesting.backticks + 1 }, () => this.#commands("`"));
    else if (this.#take("${")) this.#nested({}, () => this.#parameter(quoting));
    else return false;
    return true;
  }

  #nested(change: Partial<Nesting>, scan: () => void): void {
    if (++this.#depth > DEEPEST) throw new UserError(`the command nests deeper than the limit of ${DEEPEST}`);
    const outer = this.#nesting;
    this.#nesting = { ...outer, ...change };
    scan();
    this.#nesting = outer;
    this.#depth--;
  }

  #quotes(): boolean {
    if (this.#take("'")) this.#until("'", () => this.#gap("single"));
    else if (this.#take("$'")) this.#until("'", () => this.#gap("ansi") || this.#escape());
    else if (this.#take('"')) this.#until('"', () => this.#expansion("double"));
    else return false;
    return true;
  }

  /** Scans up to and including `closer`, and copies whatever `special` does not handle. */
  #until(closer: string, special: () => boolean): void {
    while (this.#more() && !this.#take(closer)) if (!special()) this.#copy();
  }

  #parameter(outer: Quoting): void {
    if (this.#match(SUBSTRING)) this.#until("}", () => this.#expansion("arithmetic"));
    // Within "${x:-…}" a single quote is an ordinary character.
    else this.#until("}", () => ((outer !== "double" || this.#sees('"')) && this.#quotes()) || this.#expansion("bare"));
  }

  #arithmetic(): void {
    for (let depth = 2; depth > 0 && this.#more(); ) {
      if (this.#take("(")) depth++;
      else if (this.#take(")")) depth--;
      else if (!this.#expansion("arithmetic")) this.#copy();
    }
  }

  #commands(closer?: string): void {
    // A pattern of a `case` ends in a parenthesis that closes nothing.
    let cases = 0;
    let isAssignment = false;
    while (this.#more()) {
      if (closer && !(closer === ")" && cases > 0) && this.#take(closer)) return;
      if (this.#at === 0 || (/[\s;&|(`]/.test(this.#text.charAt(this.#at - 1)) && this.#text[this.#at - 2] !== "\\")) {
        isAssignment = this.#match(ASSIGNMENT) !== null;
        const keyword = this.#match(KEYWORD)?.[1];
        if (keyword === "esac") cases = Math.max(0, cases - 1);
        else if (keyword && /(^|[\n;&|({]|\b(do|then|else))\s*$/.test(this.#out.slice(-80))) cases++;
        if (this.#sees("[[") || this.#sees("]]")) this.#inTest = this.#sees("[[");
        if (this.#comment(closer)) continue;
      }
      if (this.#match(RANGE)) {
        this.#until("}", () => this.#gap("range"));
        continue;
      }
      if (
        this.#quotes() ||
        this.#expansion(isAssignment ? "assignment" : "bare") ||
        this.#take("<<<") ||
        this.#heredocOperator()
      )
        continue;
      if (this.#take("((")) this.#arithmetic();
      else if (this.#take("(")) this.#nested({}, () => this.#commands(")"));
      else if (this.#take("\n")) {
        for (const heredoc of this.#heredocs.splice(0))
          this.#nested({ inHeredoc: true }, () => this.#heredocBody(heredoc));
      } else this.#copy();
    }
  }

  #comment(closer: string | undefined): boolean {
    if (!this.#sees("#")) return false;
    while (this.#more() && !this.#sees("\n") && !(closer === "`" && this.#sees("`"))) {
      if (!this.#gap("bare")) this.#copy();
    }
    return true;
  }

  #heredocOperator(): boolean {
    if (!this.#sees("<<")) return false;
    const [whole, dash, word = ""] = this.#match(HEREDOC) ?? [];
    if (this.#match(COMPUTED_HEREDOC)) {
      throw new UserError("the word that ends a here-document must be written out in the command");
    }
    if (whole === undefined) return this.#take("<<");
    const literal = /['"\\]/.test(word);
    this.#heredocs.push({ delimiter: word.replace(/['"\\]/g, ""), stripsTabs: dash === "-", literal });
    this.#out += literal ? `<<${dash}${HEREDOC_END}` : whole;
    this.#at += whole.length;
    return true;
  }

  /** Nothing can be filled safely into a literal body, so it becomes an expanding one with its own text escaped. */
  #heredocBody({ delimiter, stripsTabs, literal }: Heredoc): void {
    const start = this.#at;
    while (this.#more()) {
      const line = this.#match(/[^\n]*/y)?.[0] ?? "";
      if ((stripsTabs ? line.replace(/^\t+/, "") : line) === delimiter) {
        this.#out += literal ? HEREDOC_END : line;
        this.#at += line.length;
        this.#take("\n");
        return;
      }
      this.#until("\n", () => {
        if (!literal) return this.#expansion("double");
        if (/[\\$`]/.test(this.#text.charAt(this.#at))) this.#out += "\\";
        return this.#gap("double");
      });
    }
    // Bash would take the rest of the script for the document, and succeed without running it.
    if (
      this.#text
        .slice(start)
        .split("\n")
        .some((line) => line.trim() === delimiter)
    ) {
      throw new UserError(`its here-document never ends, since ${delimiter} does not stand alone on its line`, {
        hint: `Put ${delimiter} at the very start of a line, with nothing after it.`,
      });
    }
    if (literal) this.#out += `\n${HEREDOC_END}`;
  }
}
