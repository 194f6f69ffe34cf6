import { type Digest, isDigest } from "../keys/digest.ts";
import { type Backend, createWhole, readAll } from "./backend.ts";
import { isSealed, sealed } from "./seal.ts";

/** Which bytes something turned out to be. It spares a colleague the work of finding out. */
export interface Note {
  readonly digest: Digest;
  readonly size: number;
}

/** A damaged note is deleted, to make room for a sound one. */
export async function readNote(backend: Backend, subject: Digest): Promise<Note | undefined> {
  const bytes = await readAll(backend, `sources/${subject}`);
  if (!bytes) return undefined;
  const note = isSealed(bytes) ? (JSON.parse(bytes.toString()) as Note) : undefined;
  if (isDigest(note?.digest)) return note;
  await backend.delete(`sources/${subject}`).catch(() => {});
  return undefined;
}

export async function writeNote(backend: Backend, subject: Digest, { digest, size }: Note): Promise<void> {
  await createWhole(backend, `sources/${subject}`, sealed(JSON.stringify({ digest, size })));
}
