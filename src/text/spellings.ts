/* Numbers and dates as people write them. What one cell leaves open, the other cells of its column may settle. */

const WAYS_OUT = { decimalMark: '"." or ","', dateOrder: '"dmy" or "mdy"' };

/** What the user says of cells that can be read in two ways. */
export interface Conventions {
  /** How to read `1,234`, where nothing else in its column tells. */
  readonly decimalMark?: "." | ",";
  /** How to read `01/02/2024`, where nothing else in its column tells. */
  readonly dateOrder?: "dmy" | "mdy";
}

/** A cell can be read in two ways. The message says which. */
export class Ambiguous extends Error {
  readonly about: "decimalMark" | "dateOrder";

  constructor(about: Ambiguous["about"], message: string) {
    super(message);
    this.about = about;
  }

  get hint(): string {
    return `Say which, with the option ${this.about}: ${WAYS_OUT[this.about]}.`;
  }
}

type Mark = "." | ",";

const GROUPS = "[ '’\\u00a0\\u202f]";
const WITH_MARK: Readonly<Record<Mark, RegExp>> = {
  ".": new RegExp(`^([+-]?)(\\d*|[1-9]\\d{0,2}(?:(?:,|${GROUPS})\\d{3})+)(?:\\.(\\d*))?([eE][+-]?\\d+)?$`),
  ",": new RegExp(`^([+-]?)(\\d*|[1-9]\\d{0,2}(?:(?:\\.|${GROUPS})\\d{3})+)(?:,(\\d*))?([eE][+-]?\\d+)?$`),
};

function numberBy(mark: Mark, text: string): string | undefined {
  const [all, sign, whole = "", fraction, exponent = ""] = WITH_MARK[mark].exec(text.replace(/^−/, "-")) ?? [];
  return all && `${sign}${whole.replace(/\D/g, "")}${fraction === undefined ? "" : `.${fraction}`}${exponent}`;
}

/** The numbers of one column. */
export class Numbers {
  #mark: Mark | undefined;
  readonly #delimiter: string | undefined;
  #hasWhole = false;
  #hasPadded = false;

  constructor(mark?: Mark, delimiter?: string) {
    this.#mark = mark;
    this.#delimiter = delimiter;
  }

  /** No program writes 950 beside 1.000, but a spreadsheet that saves with semicolons does. */
  get mayBeGrouped(): boolean {
    return this.#mark === undefined && this.#delimiter === ";" && this.#hasWhole && this.#hasPadded;
  }

  observe(text: string): void {
    if (this.#mark !== undefined) return;
    this.#hasWhole ||= /^-?\d{1,3}$/.test(text);
    this.#hasPadded ||= /\.\d\d0$/.test(text);
    if (!/[.,]/.test(text)) return;
    const marks = ([".", ","] as const).filter((mark) => numberBy(mark, text) !== undefined);
    if (marks.length === 1) this.#mark = marks[0];
  }

  /** Whether a cell can be read in two ways, and nothing so far has settled which. */
  leavesOpen(text: string): boolean {
    this.observe(text);
    return this.#mark === undefined && /[.,]/.test(text) && numberBy(".", text) !== numberBy(",", text);
  }

  /** A file has one decimal mark, so a column that does not show it takes the one that the others agree on. */
  static agree(columns: readonly Numbers[]): Mark | undefined {
    const [mark, other] = new Set(columns.flatMap((column) => column.#mark ?? []));
    for (const column of other === undefined ? columns : []) column.#mark ??= mark;
    return other === undefined ? mark : undefined;
  }

  /** With a point and no groups. Text that is no number comes back as it is. */
  read(text: string, isInteger: boolean): string {
    this.observe(text);
    const [dotted, other] = this.#mark === undefined ? [numberBy(".", text), numberBy(",", text)] : [];
    if (dotted !== other) {
      // An integer's 1,234 can only be grouped, and a program's 1.234 is a fraction.
      if (text.includes(",") !== isInteger || this.mayBeGrouped)
        throw new Ambiguous("decimalMark", `"${text}" could be ${dotted} or ${other}`);
      this.#mark = ".";
    }
    const number = numberBy(this.#mark ?? ".", text) ?? text;
    return isInteger ? number.replace(/(?<=\d)\.0*$/, "") : number;
  }
}

const MONTHS = "january february march april may june july august september october november december".split(" ");
const CLOCK = /^(.*?\d)(?:,? +|T)(\d{1,2})(:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*([AP]M)?\s*(Z|UTC|[+-]\d\d(?::?\d\d)?)?$/i;
const EITHER_WAY = /^(\d{1,2})([/-])(\d{1,2})\2(\d{4})(?!\d)/;

function monthOf(word: string): number {
  return word.length < 3 ? 0 : MONTHS.findIndex((month) => month.startsWith(word.toLowerCase())) + 1;
}

/** For a cell that was refused as a date. */
export function hintAtShortYear(text: string): string | undefined {
  return /^\d\d?([./ -])(\d\d?|[a-z]{3,9})\1\d\d(?!\d)/i.test(text) ? "Write years with four digits." : undefined;
}

/** The dates of one column. */
export class Dates {
  #order: "dmy" | "mdy" | undefined;

  constructor(order?: "dmy" | "mdy") {
    this.#order = order;
  }

  observe(text: string): void {
    const [, first, , second] = EITHER_WAY.exec(text) ?? [];
    this.#order ??= Number(first) > 12 ? "dmy" : Number(second) > 12 ? "mdy" : undefined;
  }

  leavesOpen(text: string): boolean {
    this.observe(text);
    return this.#order === undefined && EITHER_WAY.test(text);
  }

  #partsOf(date: string): readonly (string | number | undefined)[] | undefined {
    const yearFirst = /^(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})$/.exec(date) ?? /^(\d{4})(\d\d)(\d\d)$/.exec(date);
    if (yearFirst) return yearFirst.slice(1);
    const dotted = /^(\d{1,2})\. ?(\d{1,2})\. ?(\d{4})$/.exec(date);
    if (dotted) return this.#order === "mdy" ? [dotted[3], dotted[1], dotted[2]] : dotted.slice(1).reverse();
    const worded =
      /^(?<day>\d{1,2})(?:st|nd|rd|th|\.)?[ -]?(?<month>[a-z]+)\.?,?[ -]?(?<year>\d{4})$/i.exec(date) ??
      /^(?<month>[a-z]+)\.? (?<day>\d{1,2})(?:st|nd|rd|th)?,? (?<year>\d{4})$/i.exec(date);
    if (worded?.groups) return [worded.groups.year, monthOf(worded.groups.month ?? ""), worded.groups.day];
    const [all, first, , second, year] = EITHER_WAY.exec(date) ?? [];
    if (all !== date) return undefined;
    if (this.#order === undefined && Number(first) !== Number(second))
      throw new Ambiguous("dateOrder", `"${date}" could have its day or its month first`);
    return this.#order === "dmy" ? [year, second, first] : [year, first, second];
  }

  /** As ISO 8601. Text that is no date comes back as it is. */
  read(text: string): string {
    this.observe(text);
    const [, date = text, hour, rest = "", half, zone = ""] = CLOCK.exec(text) ?? [];
    const day = this.#partsOf(date)
      ?.map((part) => String(part).padStart(2, "0"))
      .join("-");
    if (day === undefined || hour === undefined) return day ?? text;
    const hours = half ? (Number(hour) % 12) + (/p/i.test(half) ? 12 : 0) : Number(hour);
    const seconds = rest.length === 3 ? `${rest}:00` : rest.replace(",", ".");
    return `${day}T${String(hours).padStart(2, "0")}${seconds}${zone.toUpperCase().replace("UTC", "Z")}`;
  }
}
