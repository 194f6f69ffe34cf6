import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { type FileHandle, readBytes } from "../../store/handles.ts";
import { decodeSavedStream, isPlainUtf8, LineTooLong, LONGEST_LINE, splitLines } from "../../text/decode.ts";
import { codeOf, messageOf, UserError } from "../../text/errors.ts";
import { formatSize } from "../../text/units.ts";

/** How much of a file is looked at to learn its layout. */
const HEAD_SIZE = 1 << 18;

/** A text file that a table reads, which may be gzipped. */
export class TextFile {
  readonly handle: FileHandle;
  readonly name: string;
  /** These are known once some of it has been read. */
  isGzipped = false;
  isPlainUtf8 = true;

  constructor(handle: FileHandle) {
    this.handle = handle;
    this.name = handle.relativePath ?? handle.name;
  }

  async *#bytes(): AsyncGenerator<Uint8Array> {
    const raw = readBytes(this.handle.bytes);
    const { value: first } = await raw.next();
    if (!first) return;
    const whole = (async function* (): AsyncGenerator<Uint8Array> {
      try {
        yield first;
        yield* raw;
      } finally {
        await raw.return(undefined);
      }
    })();
    this.isGzipped = first[0] === 0x1f && first[1] === 0x8b;
    let isFirst = true;
    for await (const chunk of this.isGzipped
      ? pipeline(Readable.from(whole), createGunzip({ chunkSize: HEAD_SIZE }), () => {})
      : whole) {
      if (isFirst) this.isPlainUtf8 = isPlainUtf8(chunk);
      isFirst = false;
      yield chunk;
    }
  }

  /** Decoded, and with LF for every line end. */
  async *texts(): AsyncGenerator<string> {
    try {
      yield* decodeSavedStream(this.#bytes(), this.name);
    } catch (error) {
      if (error instanceof LineTooLong)
        throw new UserError(`a line is longer than the limit of ${formatSize(LONGEST_LINE)}`, {
          place: this.name,
          hint: "Write one row a line.",
        });
      if (!codeOf(error)?.startsWith("Z_")) throw error;
      throw new UserError(`its gzip data is damaged (${messageOf(error)})`, {
        place: this.name,
        hint: "Fetch or write it again.",
      });
    }
  }

  lines(): AsyncGenerator<string[]> {
    return splitLines(this.texts());
  }

  /** Its first whole lines. */
  async head(): Promise<string> {
    let head = "";
    for await (const text of this.texts()) {
      head += text;
      if (head.length >= HEAD_SIZE / 2 && head.includes("\n")) return head.slice(0, head.lastIndexOf("\n") + 1);
    }
    return head;
  }
}
