import { hash } from "node:crypto";

/** A SHA-256, in hex. */
export type Digest = string & { readonly brand: unique symbol };

/** What a digest can be made of. There are no records, so there is no order of keys to agree on. */
export type Field = string | number | boolean | null | readonly Field[];

export function isDigest(value: unknown): value is Digest {
  return typeof value === "string" && /^[0-9a-f]{64}$/.test(value);
}

export function digestBytes(bytes: string | Uint8Array): Digest {
  return hash("sha256", bytes) as Digest;
}

/** The canonical encoding: a JSON array that starts with a tag, so that two kinds of thing never share a digest. */
export function digestOf(tag: string, ...fields: readonly Field[]): Digest {
  return digestBytes(JSON.stringify([tag, ...fields]));
}

/** Enough of a digest to tell that something changed. It is for explanations, never for a decision. */
export function abridge(digest: Digest): string {
  return digest.slice(0, 8);
}
