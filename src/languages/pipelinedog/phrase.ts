import { UserError } from "../../text/errors.ts";
import { fillScript, type Nesting, type Quoting } from "../../text/shell-fill.ts";

const [DATA, SHELL] = ["d", "s"];
const ORDINARY = /^[\w@%+=:,./\-\u0080-\uffff]+$/;

/** Text that knows which of its characters came from a list, and are data, and which the author wrote, as shell text. */
export class Phrase {
  readonly text: string;
  /** One character for each of `text`. */
  readonly #origins: string;

  private constructor(text: string, origins: string) {
    this.text = text;
    this.#origins = origins;
  }

  static data(text: string): Phrase {
    return new Phrase(text, DATA.repeat(text.length));
  }

  static shell(text: string): Phrase {
    return new Phrase(text, SHELL.repeat(text.length));
  }

  /** A string is shell text. */
  static join(parts: readonly (Phrase | string)[], separator = ""): Phrase {
    const phrases = parts.map((part) => (typeof part === "string" ? Phrase.shell(part) : part));
    const origins = phrases.map((phrase) => phrase.#origins).join(SHELL.repeat(separator.length));
    return new Phrase(phrases.map(({ text }) => text).join(separator), origins);
  }

  get isData(): boolean {
    return !this.#origins.includes(SHELL);
  }

  startsWithShell(pattern: RegExp): number {
    const length = pattern.exec(this.text)?.[0].length ?? 0;
    return this.#origins.slice(0, length).includes(DATA) ? 0 : length;
  }

  slice(start: number, end?: number): Phrase {
    return new Phrase(this.text.slice(start, end), this.#origins.slice(start, end));
  }

  /** Cuts it at each match of a global pattern. */
  split(pattern: RegExp): Phrase[] {
    const cuts = [-1, ...Array.from(this.text.matchAll(pattern), ({ index }) => index)];
    return cuts.map((cut, i) => this.slice(cut + 1, cuts[i + 1]));
  }

  /** As bash text. Data is quoted for where it lands, if it needs that. */
  toShell(): string {
    const pieces: string[] = [];
    const gaps: string[] = [];
    let done = 0;
    for (const { index, 0: run } of this.#origins.matchAll(/d+/g)) {
      const data = this.text.slice(index, index + run.length);
      if (ORDINARY.test(data)) continue;
      pieces.push(this.text.slice(done, index));
      gaps.push(data);
      done = index + run.length;
    }
    if (gaps.length === 0) return this.text;
    return fillScript([...pieces, this.text.slice(done)], (gap, quoting, nesting) =>
      quote(gaps[gap] ?? "", quoting, nesting),
    );
  }
}

function quote(data: string, quoting: Quoting, { backticks, inHeredoc }: Nesting): string {
  if (quoting === "arithmetic" || quoting === "range") {
    throw new UserError(`bash would evaluate the entry ${JSON.stringify(data.slice(0, 60))} as arithmetic`);
  }
  let text: string;
  if (quoting === "double") text = data.replace(inHeredoc ? /[\\$`]/g : /[\\$`"]/g, "\\$&");
  else if (quoting === "ansi") text = data.replace(/[\\']/g, "\\$&");
  else text = quoting === "single" ? data.replaceAll("'", "'\\''") : `'${data.replaceAll("'", "'\\''")}'`;
  for (let level = 0; level < backticks; level++) text = text.replace(/[\\`]/g, "\\$&");
  return text;
}
