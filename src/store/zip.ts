import { createWriteStream, rmSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { crc32 } from "node:zlib";
import type { Entry, ZipFile } from "yauzl";
import type { Digest } from "../keys/digest.ts";
import { readIndex, writeIndex } from "../keys/index-file.ts";
import { codeOf, messageOf, UserError } from "../text/errors.ts";
import { byCodePoint } from "../text/order.ts";
import { formatSize } from "../text/units.ts";
import type { Bytes } from "./bytes.ts";
import { ancestorsOf, emptyAmong } from "./folder-walk.ts";
import { type DirContents, readBytes } from "./handles.ts";
import { isInnerPath } from "./record.ts";
import type { Downloads } from "./remote/downloads.ts";
import type { Workspace } from "./workspace.ts";

/** A zip may unpack to this many bytes, or to this many times its own size if that is more. */
const MOST_UNPACKED = { bytes: 1 << 30, times: 100 };
const MOST_ENTRIES = 1_000_000;
const [KIND_BITS, LINK, FILE, FOLDER] = [0o170000, 0o120000, 0o100000, 0o040000];

interface Listing {
  readonly files: readonly { path: string; digest: Digest; size: number; executable: boolean }[];
  readonly empty: readonly string[];
}

/** Nothing is compressed and no time is kept, so one folder gives the same bytes on every machine. */
export async function writeZip({ entries, empty }: DirContents, target: string): Promise<void> {
  const misread = [...entries.map(({ path }) => path), ...empty].find((path) => /\\|^[a-z]:/i.test(path));
  if (misread !== undefined) {
    throw new UserError(`a zip cannot hold the name ${misread}`, {
      hint: "Rename it, without a backslash or a drive.",
    });
  }
  const zip = new (await import("yazl")).default.ZipFile();
  const output = zip.outputStream as Readable;
  const fail = (error: Error): void => void output.destroy(error);
  const time = { mtime: new Date(1980, 0, 1), forceDosTimestamp: true };
  zip.on("error", fail);
  for (const { path, bytes } of entries) {
    const options = { ...time, size: bytes.size, compress: false, mode: FILE | (bytes.executable ? 0o755 : 0o644) };
    zip.addReadStreamLazy(path, options, (take) => take(null, Readable.from(readBytes(bytes)).on("error", fail)));
  }
  for (const path of empty) zip.addEmptyDirectory(path, { ...time, mode: FOLDER | 0o755 });
  zip.end();
  await pipeline(output, createWriteStream(target));
}

/** The folder in a zip. Its files go among the downloads, and a zip that was listed before is opened only if they are needed. */
export async function readZip(zip: Bytes, title: string, { folder, downloads }: Workspace): Promise<DirContents> {
  const index = join(folder, `zip-index.${zip.digest}`);
  let unpacking: Promise<Listing> | undefined;
  const unpackOnce = (): Promise<Listing> => {
    unpacking ??= unpack(zip, title, downloads).finally(() => {
      unpacking = undefined;
    });
    return unpacking;
  };
  const locate = async (digest: Digest): Promise<string> => {
    const path = (await downloads.find(digest)) ?? (await unpackOnce().then(() => downloads.find(digest)));
    if (path !== undefined) return path;
    throw new UserError(`${title} does not fit among the downloads`, { hint: "Raise HEADRACE_CACHE_SIZE." });
  };
  let listing = readIndex<Listing>(index);
  if (!listing) {
    listing = await unpackOnce();
    writeIndex(index, listing);
  }
  const entries = listing.files.map(({ path, ...facts }) => {
    return { path, bytes: { ...facts, locate: () => locate(facts.digest), confirm: async () => {} } };
  });
  return { entries, empty: listing.empty };
}

async function unpack(bytes: Bytes, title: string, downloads: Downloads): Promise<Listing> {
  const { openPromise } = (await import("yauzl")).default;
  const path = await bytes.locate();
  let zip: ZipFile | undefined;
  try {
    zip = await openPromise(path, { autoClose: false });
    const { entries, folders } = await checkedEntries(zip, bytes.size);
    const files: Listing["files"][number][] = [];
    for (const [name, entry] of entries) {
      const draft = await downloads.receive(verified(await zip.openReadStreamPromise(entry), entry));
      if (await downloads.find(draft.digest)) rmSync(draft.path);
      else downloads.accept(draft);
      files.push({ path: name, digest: draft.digest, size: draft.size, executable: (modeOf(entry) & 0o100) !== 0 });
    }
    await bytes.confirm();
    return {
      files: files.sort((a, b) => byCodePoint(a.path, b.path)),
      empty: emptyAmong(folders, [...entries.keys()]),
    };
  } catch (error) {
    if (error instanceof UserError || /^E[A-Z]+$/.test(codeOf(error) ?? "")) throw error;
    const outside = /^(?:invalid relative|absolute) path: (.*)/s.exec(messageOf(error))?.[1];
    const problem = outside === undefined ? messageOf(error) : `its entry ${outside} would land outside the folder`;
    throw new UserError(`cannot unpack ${title}: ${problem}`, {
      hint: "Give a folder, or zip it again.",
      cause: error,
    });
  } finally {
    zip?.close();
  }
}

function modeOf(entry: Entry): number {
  return entry.externalFileAttributes >>> 16;
}

/** All that can be refused is refused before a byte is written. Sizes that lie are caught as the entry is read. */
async function checkedEntries(zip: ZipFile, size: number): Promise<{ entries: Map<string, Entry>; folders: string[] }> {
  if (zip.entryCount > MOST_ENTRIES) throw new Error(`it has more than the limit of ${MOST_ENTRIES} entries`);
  const limit = Math.max(MOST_UNPACKED.bytes, MOST_UNPACKED.times * size);
  const entries = new Map<string, Entry>();
  const folders: string[] = [];
  let total = 0;
  for await (const entry of zip.eachEntry()) {
    const parts = entry.fileName.split("/");
    const name = parts.filter((part) => part !== "" && part !== ".").join("/");
    total += entry.uncompressedSize;
    if (total > limit) throw new Error(`it would take more than the limit of ${formatSize(limit)}`);
    if (parts.at(-1) === "") folders.push(name);
    else if (!isInnerPath(name)) throw new Error(`${JSON.stringify(entry.fileName)} cannot be the path of a file`);
    else if ((modeOf(entry) & KIND_BITS) === LINK) throw new Error(`its entry ${name} is a symbolic link`);
    else if (entry.isEncrypted()) throw new Error("it has a password");
    else if (entries.has(name)) throw new Error(`it has ${name} twice`);
    else entries.set(name, entry);
  }
  const clash = [...folders, ...[...folders, ...entries.keys()].flatMap(ancestorsOf)].find((name) => entries.has(name));
  if (clash !== undefined) throw new Error(`it has ${clash} both as a file and as a folder`);
  return { entries, folders };
}

async function* verified(chunks: AsyncIterable<Buffer>, entry: Entry): AsyncGenerator<Buffer> {
  let sum = 0;
  for await (const chunk of chunks) {
    sum = crc32(chunk, sum);
    yield chunk;
  }
  if (sum !== entry.crc32) throw new Error(`its entry ${entry.fileName} is damaged`);
}
