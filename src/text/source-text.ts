import { closeSync, fstatSync, openSync, readSync } from "node:fs";
import { dirname, join } from "node:path";
import { decodeSaved } from "./decode.ts";
import { inPlainWords, isAbsent, UserError } from "./errors.ts";
import { excerpt, formatPosition, type Position, type Site, shortPath } from "./site.ts";
import { nearestFile } from "./suggest.ts";
import { formatSize } from "./units.ts";

const CHUNK = 1 << 16;

/** The bytes of a file that a person wrote. It may be a pipe, so its size is counted as it is read. */
export function readSaved(path: string, limit: number): Buffer {
  let fd: number | undefined;
  try {
    fd = openSync(path, "r");
    const chunks: Buffer[] = [];
    for (let total = 0, size = fstatSync(fd).size; Math.max(size, total) <= limit; ) {
      const chunk = Buffer.allocUnsafe(Math.max(CHUNK, size - total));
      const length = readSync(fd, chunk);
      if (length === 0) return Buffer.concat(chunks);
      chunks.push(chunk.subarray(0, length));
      total += length;
    }
    throw new UserError(`${shortPath(path)} is larger than the limit of ${formatSize(limit)}`, {
      hint: "Check that it is the file you meant, or split it.",
    });
  } catch (error) {
    if (!isAbsent(error)) throw inPlainWords(error, `read ${shortPath(path)}`);
    const near = nearestFile(path);
    throw new UserError(`there is no file ${shortPath(path)}`, {
      hint: near ? `Did you mean "${join(dirname(shortPath(path)), near)}"?` : "Check the path.",
    });
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

const MOST_WARNINGS = 100;

/** The text of a file in one of the small languages, which can point at any offset in itself. */
export class SourceText {
  readonly file: string;
  /** With LF for every line end. */
  readonly text: string;
  readonly #warnings = new Map<string, string>();
  #lineStarts: number[] | undefined;

  constructor(file: string, content: string | Uint8Array) {
    this.file = file;
    this.text = (typeof content === "string" ? content : decodeSaved(content, shortPath(file))).replace(/\r\n?/g, "\n");
  }

  get warnings(): string[] {
    return [...this.#warnings.values()];
  }

  positionAt(offset: number): Position {
    this.#lineStarts ??= [0, ...Array.from(this.text.matchAll(/\n/g), ({ index }) => index + 1)];
    const starts = this.#lineStarts;
    let [low, high] = [0, starts.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if ((starts[middle] ?? 0) <= offset) low = middle;
      else high = middle - 1;
    }
    return { file: this.file, line: low + 1, column: offset - (starts[low] ?? 0) + 1 };
  }

  siteAt(offset: number): Site {
    const position = this.positionAt(offset);
    const { text } = this;
    return {
      position,
      place: formatPosition(position),
      get excerpt() {
        return excerpt(text, position.line, position.column);
      },
    };
  }

  error(offset: number, problem: string, hint?: string): UserError {
    const site = this.siteAt(offset);
    return new UserError(problem, { place: site.place, hint: [site.excerpt, ...(hint ? [hint] : [])].join("\n") });
  }

  warn(offset: number, problem: string, hint: string): void {
    if (this.#warnings.size >= MOST_WARNINGS) return;
    this.#warnings.set(`${offset} ${problem}`, `${formatPosition(this.positionAt(offset))}: ${problem}. ${hint}`);
  }
}
