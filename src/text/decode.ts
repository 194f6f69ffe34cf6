import { isUtf8 } from "node:buffer";
import { UserError } from "./errors.ts";

type Unicode = "utf-8" | "utf-16le" | "utf-16be";

/** What Windows-1252 has at 0x80 to 0x9F. Some releases of Node decode it as Latin-1, which has controls there. */
const WINDOWS_1252 = "€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ";

export const LONGEST_LINE = 16 << 20;

export class LineTooLong extends Error {}

function markedEncoding(bytes: Uint8Array): Unicode | undefined {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  return bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf ? "utf-8" : undefined;
}

/** UTF-16 with no mark shows itself by a zero in most even, or most odd, positions. */
function unmarkedUtf16(bytes: Uint8Array): Unicode | undefined {
  const sample = bytes.subarray(0, 256);
  const zeros = (parity: number): number => sample.filter((byte, i) => byte === 0 && i % 2 === parity).length;
  if (zeros(1) > sample.length / 4) return "utf-16le";
  return zeros(0) > sample.length / 4 ? "utf-16be" : undefined;
}

/**
 * Decodes a file that a person saved: UTF-8 or UTF-16, with or without a mark, or else Windows-1252. Given the file's
 * `name`, it refuses text that is plainly in another code page.
 */
export function decodeSaved(bytes: Uint8Array, name?: string): string {
  const encoding = markedEncoding(bytes) ?? unmarkedUtf16(bytes);
  return encoding ? new TextDecoder(encoding).decode(bytes) : decodeNarrow(Buffer.from(bytes), name, 1);
}

function from1252(latin1: string): string {
  return latin1.replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252.charAt(char.charCodeAt(0) - 0x80));
}

/** One run of bytes may be UTF-8 by chance, but not two in a line. */
function fromMixed(latin1: string): string {
  const RUN = /[\x80-\xff]+/g;
  const bytesOf = (run: string): Buffer => Buffer.from(run, "latin1");
  const isWhole = (run: string): boolean => run.length > 1 && isUtf8(bytesOf(run));
  if ((latin1.match(RUN) ?? []).filter(isWhole).length < 2) return from1252(latin1);
  return latin1.replace(RUN, (run) => (isWhole(run) ? bytesOf(run).toString() : from1252(run)));
}

function decodeNarrow(bytes: Buffer, name: string | undefined, firstLine: number): string {
  if (isUtf8(bytes)) return bytes.toString();
  const latin1 = bytes.toString("latin1");
  const evidence = new CodePageEvidence();
  // Lines from two editors may meet in one file, and one stray byte must not garble the accents of the others.
  const text = latin1.replace(/[^\r\n]+/g, (line, offset: number) => {
    const raw = bytes.subarray(offset, offset + line.length);
    if (isUtf8(raw)) return raw.toString();
    evidence.add(line, offset);
    return fromMixed(line);
  });
  const { foreign } = evidence;
  // What has a NUL is no text at all, and its reader says so.
  if (name === undefined || !foreign || bytes.includes(0)) return text;
  const shown = from1252(foreign.word.slice(0, 20)).replace(/[\x80-\x9f]/g, "?");
  throw new UserError(`the text is not UTF-8, and as Windows-1252 it would read "${shown}"`, {
    place: `${name}:${firstLine + countLines(latin1.slice(0, foreign.offset).replace(/\r\n?/g, "\n"))}`,
    hint: 'It seems to be in another code page, such as Cyrillic, GBK or Shift-JIS. Save it as UTF-8 (in Excel, "CSV UTF-8").',
  });
}

function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) count++;
  return count;
}

/** The letters beyond ASCII of each Western language. A word of another script mixes them as none of these does. */
const ALPHABETS = ["äöüß", "åäöæøé", "àâæçéèêëîïôùûüÿ", "áéíóúñü", "àáâãçéêíóôõú", "àèéìòù", "áðéíóúýþæö", "äöõü"];
/** What stands beside accents in Western text: quotes, dashes and spaces. */
const PUNCTUATION = /[\x84\x85\x91-\x97\x99\xa0\xa1\xab\xae\xbb\xbf]/g;
/** Shift-JIS, whose second bytes may be ASCII, or else a run of bytes beyond ASCII. */
const WORDS = /((?:[\x81-\x9f][\x40-\x7e\x80-\xfc]){2,50})|[\x80-\xff]{3,100}/g;

/** Signs that Western text seldom has, such as ƒ, ‡ and ¤, and never beside an accent. */
const RARE = /[\x83\x86-\x89\x98\xa4\xa6\xa8\xac\xaf\xb8]/;
/** In Shift-JIS also the low and angle quotes of its kana, and an opening quote in the middle of a word. */
const RARE_IN_PAIRS = /[\x82\x8b\x9b]|[^\x91-\x97][\x91\x93]/;

function isForeign(run: string, isInLatinWord: boolean): boolean {
  const chars = [...new Set(run.replace(PUNCTUATION, "").toLowerCase())];
  if (chars.length < 3) return false;
  // Three may be a unit such as µÅ², or the middle of an Icelandic word.
  if (chars.some((char) => !/[\xdf-\xf6\xf8-\xff]/.test(char)))
    return run.replace(/^[\xa0\xab]+|[\xa0\xbb]+$/g, "").length > 3;
  if (isInLatinWord && chars.length < 4) return false;
  return !ALPHABETS.some((alphabet) => chars.every((char) => alphabet.includes(char)));
}

/** Weighs whether lines that are not UTF-8, given as Latin-1, are Windows-1252. Only a plain case counts against it. */
class CodePageEvidence {
  #first: { word: string; offset: number } | undefined;
  /** The bytes of foreign words count threefold, less all bytes beyond ASCII: so a stray odd word is outvoted. */
  #balance = 0;
  #hasUnassigned = false;

  get foreign(): { word: string; offset: number } | undefined {
    return this.#hasUnassigned || this.#balance >= 0 ? this.#first : undefined;
  }

  add(line: string, offset: number): void {
    this.#balance -= line.replace(/[^\x80-\xff]+/g, "").length;
    for (const { 0: word, 1: pairs, index } of line.matchAll(WORDS)) {
      const isInLatinWord = /[a-z]/i.test(line.charAt(index - 1) + line.charAt(index + word.length));
      if (!RARE.test(word) && !(pairs ? RARE_IN_PAIRS.test(word) : isForeign(word, isInLatinWord))) continue;
      this.#balance += 3 * word.length;
      this.#first ??= { word, offset };
    }
    const unassigned = line.search(/[\x81\x8d\x8f\x90\x9d]/);
    if (unassigned < 0) return;
    this.#hasUnassigned = true;
    this.#first ??= { word: line.slice(Math.max(0, unassigned - 8), unassigned + 8), offset };
  }
}

/** Decodes a stream as UTF-8. With `marked`, a byte-order mark chooses the encoding and is dropped. */
export async function* decodeStream(chunks: AsyncIterable<Uint8Array>, marked: boolean): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for await (const chunk of chunks) {
    decoder ??= new TextDecoder((marked && markedEncoding(chunk)) || "utf-8", { ignoreBOM: !marked });
    yield decoder.decode(chunk, { stream: true });
  }
  if (decoder) yield decoder.decode();
}

/** Cuts text into lines at LF or CRLF. They come in batches, since a turn of an async iterator is slow. */
export async function* splitLines(texts: AsyncIterable<string>): AsyncGenerator<string[]> {
  let rest = "";
  for await (const text of texts) {
    const lines = text.split("\n");
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? "";
    if (lines.length > 0) yield lines.map((line) => (line.endsWith("\r") ? line.slice(0, -1) : line));
  }
  if (rest !== "") yield [rest];
}

/** Whether the start of a file is UTF-8 with no mark. Its last character may be cut. */
export function isPlainUtf8(head: Uint8Array): boolean {
  return !markedEncoding(head) && !unmarkedUtf16(head) && isUtf8(head.subarray(0, head.lastIndexOf(0x0a) + 1));
}

/** {@link decodeSaved} for a file of any size. Every line end becomes LF. */
export async function* decodeSavedStream(chunks: AsyncIterable<Uint8Array>, name?: string): AsyncGenerator<string> {
  let wide: InstanceType<typeof TextDecoder> | false | undefined;
  let [rest, isAfterReturn, line, unended] = [Buffer.alloc(0), false, 1, 0];
  const withLineFeeds = (text: string): string => {
    const from = isAfterReturn && text.startsWith("\n") ? 1 : 0;
    if (text !== "") isAfterReturn = text.endsWith("\r");
    return text.slice(from).replace(/\r\n?/g, "\n");
  };
  const narrow = (bytes: Buffer): string => {
    const text = withLineFeeds(decodeNarrow(bytes, name, isAfterReturn && bytes[0] === 0x0a ? line - 1 : line));
    line += countLines(text);
    return text;
  };
  for await (let chunk of chunks) {
    if (wide === undefined) {
      const encoding = markedEncoding(chunk) ?? unmarkedUtf16(chunk);
      wide = encoding !== undefined && encoding !== "utf-8" && new TextDecoder(encoding);
      if (encoding === "utf-8") chunk = chunk.subarray(3);
    }
    if (wide) {
      const text = withLineFeeds(wide.decode(chunk, { stream: true }));
      unended = text.includes("\n") ? text.length - text.lastIndexOf("\n") - 1 : unended + text.length;
      if (unended > LONGEST_LINE) throw new LineTooLong();
      yield text;
    } else {
      const end = Math.max(chunk.lastIndexOf(0x0a), chunk.lastIndexOf(0x0d)) + 1;
      if (end > 0) yield narrow(Buffer.concat([rest, chunk.subarray(0, end)]));
      rest = Buffer.concat(end > 0 ? [chunk.subarray(end)] : [rest, chunk]);
      if (rest.length > LONGEST_LINE) throw new LineTooLong();
    }
  }
  yield wide ? withLineFeeds(wide.decode()) : narrow(rest);
}

/** The first line by which a spreadsheet is told a file's delimiter. */
export const SEP_LINE: RegExp = /^"?sep=(.)"?(?=[\r\n])/i;
