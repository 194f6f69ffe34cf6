import { pipeline, Readable } from "node:stream";
import { LONGEST_LINE } from "../../text/decode.ts";
import { codeOf, UserError } from "../../text/errors.ts";
import { loosely, type RawRow } from "../../text/header.ts";
import { DIALECT, layoutOf, quoteFault } from "../../text/sheet.ts";
import { Ambiguous, Dates, hintAtShortYear, Numbers } from "../../text/spellings.ts";
import { suggest } from "../../text/suggest.ts";
import { counted } from "../../text/units.ts";
import { type Canonical, fromText, misfit } from "../plan/cells.ts";
import type { CsvOptions } from "../plan/relation.ts";
import { type Fields, isInteger, isNumeric, isTemporal, namesOf, type Scalar } from "../plan/types.ts";
import { spoolLine } from "./spool.ts";
import type { TextFile } from "./text-file.ts";

/** Where each column is in the header, or -1. A name is found whatever its case and spacing, if only one is like it. */
function positionsOf(
  fields: Fields,
  header: readonly string[],
  { optional = [] }: CsvOptions,
  place: string,
): number[] {
  return namesOf(fields).map((name) => {
    const where = (isIt: (cell: string) => boolean): number[] => header.flatMap((cell, i) => (isIt(cell) ? [i] : []));
    const found = header.includes(name)
      ? where((cell) => cell === name)
      : where((cell) => loosely(cell) === loosely(name));
    if (found.length > 1) throw new UserError(`two columns are named "${name}"`, { place, hint: "Rename one." });
    if (found.length === 1 || optional.includes(name)) return found[0] ?? -1;
    throw new UserError(`there is no column "${name}"`, { place, hint: suggest(name, header) });
  });
}

/** One CSV file, read against a schema. */
export class CsvFile {
  readonly file: TextFile;
  readonly delimiter: string;
  /** The file's own. Without a header, the schema's. */
  names: readonly string[] = [];
  positions: readonly number[] = [];
  readonly #fields: Fields;
  readonly #options: CsvOptions;
  readonly #spellings: readonly (Numbers | Dates | undefined)[];
  #headerLine = 0;
  #skipped = 0;
  #isSurveyed = false;
  /** Its first rows are as a program writes them, so that an engine can be left to read it. */
  isRegular = true;

  private constructor(file: TextFile, fields: Fields, options: CsvOptions, delimiter: string) {
    this.file = file;
    this.delimiter = delimiter;
    this.#fields = fields;
    this.#options = options;
    this.#spellings = fields.map(([, type]) =>
      isNumeric(type)
        ? new Numbers(options.decimalMark, delimiter)
        : isTemporal(type)
          ? new Dates(options.dateOrder)
          : undefined,
    );
  }

  /** Reads the start of the file, and refuses it if it lacks a column. */
  static async open(file: TextFile, fields: Fields, options: CsvOptions): Promise<CsvFile> {
    const head = await file.head();
    const hasHeader = options.header !== false;
    const required = namesOf(fields).filter((name) => !options.optional?.includes(name));
    const wanted = required.length > 0 ? required : namesOf(fields).slice(0, 1);
    const { delimiter, header, skipped } = await layoutOf(head, file.name, options.delimiter, hasHeader ? wanted : []);
    if (hasHeader && !header)
      throw new UserError("the file has no header", { place: file.name, hint: "Check that it was written whole." });
    const csv = new CsvFile(file, fields, options, delimiter);
    csv.names = hasHeader && header ? header.cells : namesOf(fields);
    csv.#headerLine = hasHeader && header ? header.line : 0;
    csv.#skipped = skipped;
    csv.positions = positionsOf(fields, csv.names, options, `${file.name}:${csv.#headerLine}`);
    csv.isRegular = skipped === 0 && csv.#headerLine <= 1 && options.decimalMark !== ",";
    await csv.#sample(head);
    csv.#agree();
    return csv;
  }

  #agree(): void {
    const numbers = this.#spellings.filter((spelling) => spelling instanceof Numbers);
    if (Numbers.agree(numbers) === "," || numbers.some((column) => column.mayBeGrouped)) this.isRegular = false;
  }

  #isOpen(cells: readonly string[]): boolean {
    return this.#spellings.some((spelling, i) => spelling?.leavesOpen(this.#textOf(cells, i) ?? ""));
  }

  #observe(cells: readonly string[]): void {
    for (const [i, spelling] of this.#spellings.entries()) spelling?.observe(this.#textOf(cells, i) ?? "");
  }

  /** Reads the file for as far as it takes to tell how a row is meant. */
  async #settle(doubted: readonly string[]): Promise<void> {
    for await (const { cells } of this.#rowsOf(this.file.texts())) {
      this.#observe(cells);
      if (!this.#isOpen(doubted)) break;
    }
    this.#isSurveyed = this.#isOpen(doubted);
    this.#agree();
  }

  async #sample(head: string): Promise<void> {
    try {
      for await (const { cells } of this.#rowsOf([head])) {
        this.#observe(cells);
        for (const [i, [, type]] of this.#fields.entries()) {
          const text = this.#textOf(cells, i);
          if (text === undefined || type === "string") continue;
          this.isRegular &&= fromText(text, type as Scalar) !== undefined;
        }
      }
    } catch (error) {
      // The start may end inside a quoted cell. A fault of the file's own is met again when all of it is read.
      if (!(error instanceof UserError)) throw error;
    }
  }

  async *#rowsOf(texts: AsyncIterable<string> | Iterable<string>): AsyncGenerator<RawRow> {
    const { parse } = await import("csv-parse");
    let [skip, line] = [this.#skipped, 0];
    const withoutHint = async function* (): AsyncGenerator<string> {
      for await (const text of texts) {
        yield text.slice(skip);
        skip = 0;
      }
    };
    const parser = parse({
      ...DIALECT,
      delimiter: this.delimiter,
      max_record_size: LONGEST_LINE,
      on_record: (cells, { lines }) => {
        line = lines;
        return (lines > this.#headerLine ? { line, cells } : null) as never;
      },
    });
    try {
      yield* pipeline(Readable.from(withoutHint()), parser, () => {});
    } catch (error) {
      const code = codeOf(error) ?? "";
      throw /^CSV_|QUOTE/.test(code) ? quoteFault(code, `${this.file.name}:${line + 1}`) : error;
    }
  }

  #textOf(cells: readonly string[], column: number): string | undefined {
    const text = cells[this.positions[column] ?? -1];
    return text === undefined || text === "" || this.#options.nulls?.includes(text) ? undefined : text;
  }

  #cellOf(text: string | undefined, column: number, type: Scalar): Canonical {
    if (text === undefined || type === "string") return text ?? null;
    const spelling = this.#spellings[column];
    const usual = spelling?.read(text.trim(), isInteger(type)) ?? text.trim();
    const value = fromText(type === "date" ? usual.replace(/T00:00:00(\.0+)?$/, "") : usual, type);
    if (value === undefined) throw misfit(text, type, isTemporal(type) ? hintAtShortYear(text) : undefined);
    return value;
  }

  async *spool(): AsyncGenerator<string> {
    const width = this.names.findLastIndex((name) => name !== "") + 1;
    for await (const { line, cells } of this.#rowsOf(this.file.texts())) {
      const place = (): string => `${this.file.name}:${line}`;
      if (cells.length < width || cells.some((cell, i) => i >= this.names.length && cell !== "")) {
        throw new UserError(`the row has ${counted(cells.length, "cell")}, and should have ${width}`, {
          place: place(),
          hint: "Write every cell, even an empty one, and put quotes around one that holds the delimiter.",
        });
      }
      if (!this.#isSurveyed && this.#isOpen(cells)) await this.#settle(cells);
      try {
        yield spoolLine(this.#fields, (_, type, i) => this.#cellOf(this.#textOf(cells, i), i, type as Scalar), place);
      } catch (error) {
        if (!(error instanceof Ambiguous)) throw error;
        throw new UserError(error.message, { place: place(), hint: error.hint });
      }
    }
  }
}
