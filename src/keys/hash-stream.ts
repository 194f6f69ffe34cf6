import { createHash } from "node:crypto";
import { open } from "node:fs/promises";
import type { Digest } from "./digest.ts";

const BLOCK = 1 << 20;

/** Reads the next block while it hashes the last. */
export async function hashLargeFile(path: string): Promise<Digest> {
  const hash = createHash("sha256");
  const file = await open(path);
  try {
    let spare = Buffer.allocUnsafe(BLOCK);
    let reading = file.read({ buffer: Buffer.allocUnsafe(BLOCK) });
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
