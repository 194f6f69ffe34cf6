import { createHash } from "node:crypto";
import { digestBytes } from "../keys/digest.ts";

const CHECK_LENGTH = ',"check":""}\n'.length + 64;

/** Gives the JSON of an object a last member, `check`, which is the digest of all the text before it. */
export function sealed(json: string): string {
  const body = json.slice(0, -1);
  return `${body},"check":"${digestBytes(body)}"}\n`;
}

/** The same for JSON that comes in pieces, without its last brace. */
export function sealedPieces(pieces: readonly Buffer[]): Buffer[] {
  const hash = pieces.reduce((partial, piece) => partial.update(piece), createHash("sha256"));
  return [...pieces, Buffer.from(`,"check":"${hash.digest("hex")}"}\n`)];
}

export function isSealed(bytes: Buffer): boolean {
  return (
    digestBytes(bytes.subarray(0, -CHECK_LENGTH)) === bytes.toString("latin1", bytes.length - 67, bytes.length - 3)
  );
}
