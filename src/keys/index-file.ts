import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { digestBytes } from "./digest.ts";

/* A local index is the digest of its JSON, a newline, and the JSON. It is safe to lose, so any fault empties it. */

export function readIndex<T>(path: string): T | undefined {
  try {
    const bytes = readFileSync(path);
    const json = bytes.subarray(65);
    return digestBytes(json) === bytes.toString("latin1", 0, 64) ? (JSON.parse(json.toString()) as T) : undefined;
  } catch {
    return undefined;
  }
}

export function writeIndex(path: string, content: unknown): void {
  const json = JSON.stringify(content);
  const draft = `${path}.${process.pid}`;
  try {
    writeFileSync(draft, `${digestBytes(json)}\n${json}`);
    renameSync(draft, path);
  } catch {
    // Without the index the next run is slower, and just as right.
    if (existsSync(draft)) rmSync(draft);
  }
}
