import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { open } from "node:fs/promises";
import { limiter } from "../text/limiter.ts";
import { type Digest, digestBytes } from "./digest.ts";

/** Up to this size a file is handled in one blocking call, which is several times faster than the thread pool. */
export const SMALL_FILE = 1 << 20;

const whenFree = limiter(4);

export function hashFile(path: string, size: number): Digest | Promise<Digest> {
  return size <= SMALL_FILE ? digestBytes(readFileSync(path)) : whenFree(() => hashLargeFile(path));
}

/** Reads the next block while it hashes the last. */
async function hashLargeFile(path: string): Promise<Digest> {
  const hash = createHash("sha256");
  const file = await open(path);
  try {
    let spare = Buffer.allocUnsafe(SMALL_FILE);
    let reading = file.read({ buffer: Buffer.allocUnsafe(SMALL_FILE) });
    for (;;) {
      const { buffer, bytesRead } = await reading;
      if (bytesRead === 0) return hash.digest("hex") as Digest;
      reading = file.read({ buffer: spare });
      hash.update(buffer.subarray(0, bytesRead));
      spare = buffer;
    }
  } finally {
    await file.close();
  }
}
