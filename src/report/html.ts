/** Text that is markup already. */
export class Html {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

export type Content = Html | string | number | false | undefined | readonly Content[];

const ENTITIES: Readonly<Record<string, string>> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;" };
// biome-ignore lint/suspicious/noControlCharactersInRegex: a log may hold a terminal's colours
const COLOURS = /\x1b\[[\d;]*[A-Za-z]/g;

/** XML has no way to write most control characters. */
function escaped(text: string, special: RegExp): string {
  return text
    .replace(COLOURS, "")
    .replace(/[^\P{Cc}\n\t]|[\p{Cs}\ufffe\uffff]/gu, " ")
    .replace(special, (char) => ENTITIES[char] ?? char);
}

function markupOf(content: Content): string {
  if (content instanceof Html) return content.text;
  if (typeof content === "object") return content.map(markupOf).join("");
  return content === false || content === undefined ? "" : escaped(String(content), /[&<>"]/g);
}

/** Markup in which every value is text, unless it is `Html`. Attributes take double quotes. */
export function html(pieces: TemplateStringsArray, ...values: readonly Content[]): Html {
  return new Html(pieces.reduce((all, piece, i) => all + markupOf(values[i - 1]) + piece));
}

/** Text for between tags alone. Its quotes stay as they are, so that grep finds it. */
export function greppable(text: string): Html {
  return new Html(escaped(text, /[&<>]/g));
}
