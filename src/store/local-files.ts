import { type Stats, statSync } from "node:fs";
import type { Digest } from "../keys/digest.ts";
import type { FileDigests } from "../keys/file-digests.ts";
import type { Note } from "../keys/stamps.ts";
import { isAbsent } from "../text/errors.ts";
import { SourceBytes } from "./bytes.ts";
import { walkFolder } from "./folder-walk.ts";
import type { DirContents } from "./handles.ts";

export function statOrNothing(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error;
  }
}

/** Some of the user's files as they are now. */
export async function bytesOfFiles(
  files: readonly (readonly [path: string, stats: Stats])[],
  digests: FileDigests,
): Promise<SourceBytes[]> {
  const known = files.map(([path, stats]) => digests.known(path, stats) ?? digests.digestOf(path, stats));
  const all = known.every((digest) => typeof digest === "string") ? known : await Promise.all(known);
  return files.map(([path, stats], i) => new SourceBytes(path, stats, all[i] as Digest, digests));
}

export async function contentsOfFolder(
  path: string,
  digests: FileDigests,
  isSkipped: (path: string) => boolean,
  note?: Note,
): Promise<DirContents> {
  const { files, empty } = walkFolder(path, isSkipped, note);
  const bytes = await bytesOfFiles(
    files.map((file) => [`${path}/${file.path}`, file.stats]),
    digests,
  );
  return { entries: files.map((file, i) => ({ path: file.path, bytes: bytes[i] as SourceBytes })), empty };
}
