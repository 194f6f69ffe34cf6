import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { basename, dirname } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Attempt } from "../executors/attempt.ts";
import { abridge } from "../keys/digest.ts";
import { isAsyncIterable } from "../steps/format.ts";
import { ScratchBytes, withRunBit } from "../store/bytes.ts";
import { parse, stringify } from "../store/formats/tagged.ts";
import { type Handle, isHandle } from "../store/handles.ts";
import { objectsOf, type StoredHandle } from "../store/record.ts";
import { describeHandle, type Put, reviveHandle } from "../store/results.ts";
import type { Schema } from "../table/plan/types.ts";
import { decodeSaved, decodeSavedStream, splitLines } from "../text/decode.ts";
import { messageOf, UserError } from "../text/errors.ts";
import { shortPath } from "../text/site.ts";

/*
 * A fixture is JSON Lines, with the tags of the default format. Its first line says what it is. A list, a stream or a
 * table then has one item a line, and any other value is indented. Files are in `<name>.files/`, and a line that
 * starts with `files` lists those of the value after it. Users keep fixtures, so later releases must read this.
 */

const FORMAT = 1;
const FILES = "files ";

export interface Header {
  readonly fixture: number;
  readonly kind: "value" | "list" | "stream" | "table";
  readonly schema?: Schema | undefined;
}

const filesBeside = (path: string): string => path.replace(/\.jsonl$/, ".files");

export function kindOfFixture(value: unknown, schema: Schema | undefined): Header["kind"] {
  return schema
    ? "table"
    : Array.isArray(value)
      ? "list"
      : isAsyncIterable(value) && !isHandle(value)
        ? "stream"
        : "value";
}

/** The files come first, and then the fixture takes the place of the old one in one move. */
export async function writeFixture(
  path: string,
  header: Omit<Header, "fixture">,
  items: Iterable<unknown> | AsyncIterable<unknown>,
): Promise<void> {
  const folder = filesBeside(path);
  const names = new Set<string>();
  const put: Put = async (bytes, suffix) => {
    const name = abridge(bytes.digest) + suffix;
    fs.mkdirSync(folder, { recursive: true });
    if (!names.has(name) && names.add(name))
      await pipeline(fs.createReadStream(await bytes.locate()), fs.createWriteStream(`${folder}/${name}`));
    return { path: name, digest: bytes.digest, size: bytes.size };
  };
  const lines = async function* (): AsyncGenerator<string> {
    yield `${JSON.stringify({ fixture: FORMAT, ...header })}\n`;
    for await (const item of items) {
      const held: Handle[] = [];
      const text = stringify(item, "exact", held, header.kind === "value" ? 2 : undefined);
      if (held.length > 0)
        yield `${FILES}${JSON.stringify(await Promise.all(held.map((handle) => describeHandle(handle, put))))}\n`;
      yield `${text}\n`;
    }
  };
  const draft = `${path}.${randomBytes(4).toString("hex")}~`;
  fs.mkdirSync(dirname(path), { recursive: true });
  try {
    await pipeline(lines, fs.createWriteStream(draft));
    fs.renameSync(draft, path);
  } finally {
    fs.rmSync(draft, { force: true });
  }
  for (const name of fs.existsSync(folder) ? fs.readdirSync(folder) : [])
    if (!names.has(name) && /^[0-9a-f]{8}/.test(name)) fs.rmSync(`${folder}/${name}`);
}

function damaged(path: string, line: number, error: unknown): UserError {
  return new UserError(`the fixture cannot be read: ${messageOf(error)}`, {
    place: `${shortPath(path)}:${line}`,
    hint: "Mend it, or record it again with HEADRACE_RECORD=1.",
  });
}

export function headerOf(path: string): Header {
  const start = Buffer.alloc(1 << 20);
  const fd = fs.openSync(path, "r");
  try {
    const header = JSON.parse(
      decodeSaved(start.subarray(0, fs.readSync(fd, start))).split(/[\r\n]/, 1)[0] ?? "",
    ) as Header;
    if (header.fixture === FORMAT) return header;
    throw new Error(header.fixture > FORMAT ? "a newer release wrote it" : "its first line is no header");
  } catch (error) {
    throw damaged(path, 1, error);
  } finally {
    fs.closeSync(fd);
  }
}

/** The files count as they are now, so they can be edited. */
async function handlesOf(path: string, stored: readonly StoredHandle[], { views }: Attempt): Promise<Handle[]> {
  const all = new Map(
    stored
      .flatMap(objectsOf)
      .map(({ path: name }) => [name, new ScratchBytes(`${filesBeside(path)}/${basename(name)}`)]),
  );
  await Promise.all(Array.from(all.values(), (bytes) => bytes.seal()));
  return stored.map((handle) =>
    reviveHandle(
      handle,
      (object, executable) => withRunBit(all.get(object.path) as ScratchBytes, executable),
      views.place,
    ),
  );
}

/** One for a plain value. */
export async function* itemsOf(path: string, attempt: Attempt): AsyncGenerator<unknown> {
  const isWhole = headerOf(path).kind === "value";
  let [number, text, handles]: [number, string, Handle[]] = [0, "", []];
  const take = (): unknown => parse(JSON.stringify(JSON.parse(text)), handles);
  try {
    for await (const lines of splitLines(decodeSavedStream(fs.createReadStream(path)))) {
      for (const line of lines) {
        if (++number === 1 || line.trim() === "") continue;
        if (line.startsWith(FILES)) handles = await handlesOf(path, JSON.parse(line.slice(FILES.length)), attempt);
        else text = isWhole ? text + line : line;
        if (!isWhole && !line.startsWith(FILES)) yield take();
      }
    }
    if (isWhole) yield take();
  } catch (error) {
    throw damaged(path, number, error);
  }
}
