import { createHash } from "node:crypto";
import { closeSync, openSync, write, writeFileSync } from "node:fs";
import { promisify } from "node:util";
import { type Digest, digestBytes, digestOf } from "../../keys/digest.ts";
import { STANDS_FOR, type StandIn } from "../../keys/identity.ts";
import { type AnyFormat, type Encoding, isAsyncIterable, isRowFormat, type RowFormat } from "../../steps/format.ts";
import { inPlainWords, kindOf, UserError } from "../../text/errors.ts";
import { type Bytes, ScratchBytes } from "../bytes.ts";
import { type Handle, isHandle, readBytes } from "../handles.ts";
import { encoded, inBlocks } from "./encoded.ts";
import { parse, stringify } from "./tagged.ts";

/** A value as bytes, with the files and folders that it holds. */
export interface EncodedValue {
  readonly bytes: Bytes;
  readonly suffix: string;
  readonly handles: readonly Handle[];
  /** The step returned an async iterable. */
  readonly stream: boolean;
}

function defaultRows(handles: Handle[]): RowFormat<unknown> {
  return {
    suffix: ".jsonl",
    async *encodeRows(rows) {
      for await (const row of rows) yield `${stringify(row, "exact", handles)}\n`;
    },
    async *decodeRows(stored) {
      for await (const line of stored.lines()) yield parse(line, handles);
    },
  };
}

function defaultFormat(handles: Handle[], stream: boolean): AnyFormat {
  if (stream) return defaultRows(handles);
  return {
    suffix: ".json",
    encode: (value) => stringify(value, "exact", handles),
    decode: async (stored) => parse(await stored.text(), handles),
  };
}

async function* rowsOf(value: unknown, signal: AbortSignal): AsyncGenerator<unknown> {
  if (!Array.isArray(value) && !isAsyncIterable(value)) {
    throw new UserError(`cannot store ${kindOf(value)} in a format of rows`, {
      hint: "Return an array or an async iterable, or choose another format.",
    });
  }
  for await (const row of value) {
    signal.throwIfAborted();
    yield row;
  }
}

/** Writes a value to a file. A stream is drained as it is written, so it may be larger than memory. */
export async function encodeValue(
  value: unknown,
  given: AnyFormat | undefined,
  path: string,
  signal: AbortSignal,
): Promise<EncodedValue> {
  const handles: Handle[] = [];
  const stream = isAsyncIterable(value);
  const format = given ?? defaultFormat(handles, stream);
  const encoding = isRowFormat(format) ? format.encodeRows(rowsOf(value, signal)) : await format.encode(value);
  const bytes = new ScratchBytes(path);
  await bytes.seal(await writeAndHash(encoding, path, signal));
  return { bytes, suffix: format.suffix, handles, stream };
}

export async function writeAndHash(encoding: Encoding, path: string, signal: AbortSignal): Promise<Digest> {
  const fault = (error: unknown): never => {
    throw inPlainWords(error, "write the value to the scratch folder");
  };
  if (typeof encoding === "string") {
    const bytes = Buffer.from(encoding);
    await (async () => writeFileSync(path, bytes))().catch(fault);
    return digestBytes(bytes);
  }
  const hash = createHash("sha256");
  const fd = openSync(path, "w");
  try {
    for await (const block of inBlocks(encoding)) {
      signal.throwIfAborted();
      hash.update(block);
      for (let done = 0; done < block.length; )
        done += (await promisify(write)(fd, block, done).catch(fault)).bytesWritten;
    }
  } finally {
    closeSync(fd);
  }
  return hash.digest("hex") as Digest;
}

/** A stored stream. Each loop over it reads it from the start. */
export class Rows implements AsyncIterable<unknown>, StandIn {
  readonly #value: EncodedValue;
  readonly #read: () => AsyncIterable<unknown>;
  readonly #identity: Digest;

  constructor(value: EncodedValue, identity: Digest, read: () => AsyncIterable<unknown>) {
    this.#value = value;
    this.#identity = identity;
    this.#read = read;
  }

  get encoded(): EncodedValue {
    return this.#value;
  }

  allBytes(): Bytes[] {
    return [this.#value.bytes, ...this.#value.handles.flatMap((handle) => handle.allBytes())];
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return this.#read()[Symbol.asyncIterator]();
  }

  [STANDS_FOR](): [Digest] {
    return [this.#identity];
  }
}

/** Whether reading a value uses it up, as with a generator or a Node stream. */
export function isOneShot(value: unknown): boolean {
  if (isAsyncIterable(value)) return !(value instanceof Rows || isHandle(value));
  return typeof value === "object" && value !== null && Symbol.iterator in value && "next" in value;
}

/** The same bytes give another value under another format, so the format is part of a value's identity. */
export function valueIdentity({ bytes, handles, stream }: EncodedValue, format: Digest | null): Digest {
  const held = handles.map((handle) => handle.identity.located);
  return digestOf("value", format, stream, bytes.digest, held);
}

/** The identity of one part of a value that is stored in the default format. */
export function partIdentity(part: unknown): Digest {
  const handles: Handle[] = [];
  const text = stringify(part, "exact", handles);
  const held = handles.map((handle) => handle.identity.located);
  return digestOf("part", digestBytes(text), held);
}

export async function decodeValue(
  value: EncodedValue,
  given: AnyFormat | undefined,
  identity: Digest,
): Promise<unknown> {
  const format = given ?? defaultFormat([...value.handles], value.stream);
  const stored = encoded(() => readBytes(value.bytes));
  if (value.stream) {
    const whole = async function* (): AsyncGenerator<unknown> {
      if (!isRowFormat(format)) yield* (await format.decode(stored)) as AsyncIterable<unknown>;
    };
    return new Rows(value, identity, isRowFormat(format) ? () => format.decodeRows(stored) : whole);
  }
  if (!isRowFormat(format)) return format.decode(stored);
  const rows: unknown[] = [];
  for await (const row of format.decodeRows(stored)) rows.push(row);
  return rows;
}
