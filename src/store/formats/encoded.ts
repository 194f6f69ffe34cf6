import type { Encoded, Encoding } from "../../steps/format.ts";
import { decodeStream } from "../../text/decode.ts";
import { kindOf, UserError } from "../../text/errors.ts";
import { eachLine, joined } from "../handles.ts";

const BATCH = 1 << 18;

/** Gives a format its stored bytes in whichever way it likes to read them. */
export function encoded(stream: () => AsyncIterable<Uint8Array>): Encoded {
  return {
    stream,
    text: () => joined(decodeStream(stream(), false)),
    lines: () => eachLine(decodeStream(stream(), false)),
    async bytes() {
      const chunks: Uint8Array[] = [];
      for await (const chunk of stream()) chunks.push(chunk);
      return Buffer.concat(chunks);
    },
  };
}

/** Gathers what a format writes, which may be a few bytes at a time, into blocks that are worth a system call. */
export async function* inBlocks(encoding: Encoding): AsyncGenerator<Uint8Array> {
  const isWhole = typeof encoding === "string" || encoding instanceof Uint8Array;
  const isIterable = Symbol.iterator in Object(encoding) || Symbol.asyncIterator in Object(encoding);
  let block: Uint8Array[] = [];
  let text = "";
  let size = 0;
  const closeText = (): void => {
    if (text !== "") block.push(Buffer.from(text));
    text = "";
  };
  for await (const piece of isWhole || !isIterable ? [encoding] : encoding) {
    if (typeof piece === "string") text += piece;
    else if (piece instanceof Uint8Array) {
      closeText();
      // The writer may reuse its buffer as soon as it is asked for the next piece.
      block.push(isWhole ? piece : Buffer.from(piece));
    } else throw new UserError(`a format must write text or bytes, but this one wrote ${kindOf(piece)}`);
    size += piece.length;
    if (size < BATCH) continue;
    closeText();
    yield* block.length === 1 ? block : [Buffer.concat(block)];
    [block, size] = [[], 0];
  }
  closeText();
  if (block.length > 0) yield Buffer.concat(block);
}
