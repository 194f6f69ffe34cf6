import { isUtf8 } from "node:buffer";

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

/** Decodes a file that a person saved: UTF-8 or UTF-16, with or without a mark, or else Windows-1252. */
export function decodeSaved(bytes: Uint8Array): string {
  const encoding = markedEncoding(bytes) ?? unmarkedUtf16(bytes);
  return encoding ? new TextDecoder(encoding).decode(bytes) : decodeNarrow(Buffer.from(bytes));
}

function decodeNarrow(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  // Lines from two editors may meet in one file, and one stray byte must not garble the accents of the others.
  return bytes.toString("latin1").replace(/[^\r\n]+/g, (line) => {
    const raw = Buffer.from(line, "latin1");
    return isUtf8(raw)
      ? raw.toString()
      : line.replace(/[\x80-\x9f]/g, (char) => WINDOWS_1252.charAt(char.charCodeAt(0) - 0x80));
  });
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
export async function* decodeSavedStream(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  let wide: InstanceType<typeof TextDecoder> | false | undefined;
  let [rest, isAfterReturn] = [Buffer.alloc(0), false];
  const withLineFeeds = (text: string): string => {
    const from = isAfterReturn && text.startsWith("\n") ? 1 : 0;
    if (text !== "") isAfterReturn = text.endsWith("\r");
    return text.slice(from).replace(/\r\n?/g, "\n");
  };
  for await (let chunk of chunks) {
    if (wide === undefined) {
      const encoding = markedEncoding(chunk) ?? unmarkedUtf16(chunk);
      wide = encoding !== undefined && encoding !== "utf-8" && new TextDecoder(encoding);
      if (encoding === "utf-8") chunk = chunk.subarray(3);
    }
    if (wide) yield withLineFeeds(wide.decode(chunk, { stream: true }));
    else {
      const end = Math.max(chunk.lastIndexOf(0x0a), chunk.lastIndexOf(0x0d)) + 1;
      if (end > 0) yield withLineFeeds(decodeNarrow(Buffer.concat([rest, chunk.subarray(0, end)])));
      rest = Buffer.concat(end > 0 ? [chunk.subarray(end)] : [rest, chunk]);
      if (rest.length > LONGEST_LINE) throw new LineTooLong();
    }
  }
  yield withLineFeeds(wide ? wide.decode() : decodeNarrow(rest));
}
