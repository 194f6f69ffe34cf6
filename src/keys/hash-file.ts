import { once } from "node:events";
import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import { ownFile } from "../text/site.ts";
import { type Digest, digestBytes } from "./digest.ts";
import { hashLargeFile } from "./hash-stream.ts";

/** Up to this size a file is handled in one blocking call, which is several times faster than the thread pool. */
export const SMALL_FILE = 1 << 20;
/** About what is hashed in the time that a thread takes to start. */
const WORTH_A_THREAD = 32 << 20;
/** More than this outrun most disks. */
const MOST_THREADS = 7;

interface Request {
  readonly path: string;
  readonly size: number;
  readonly resolve: (digest: Promise<Digest>) => void;
}

const waiting: Request[] = [];
let backlog = 0;
let isHashingHere = false;
let threads = 0;

export function hashFile(path: string, size: number): Digest | Promise<Digest> {
  if (size <= SMALL_FILE) return digestBytes(readFileSync(path));
  return new Promise((resolve) => {
    waiting.push({ path, size, resolve });
    backlog += size;
    if (!isHashingHere) void workHere();
    else if (
      backlog > WORTH_A_THREAD * (threads + 1) &&
      threads < Math.min(MOST_THREADS, Math.max(1, availableParallelism() - 1))
    )
      void workOnThread();
  });
}

async function work(hash: (path: string) => Promise<Digest>): Promise<void> {
  for (let request = waiting.shift(); request; request = waiting.shift()) {
    const digest = hash(request.path);
    request.resolve(digest);
    await digest.catch(() => {});
    backlog -= request.size;
  }
}

async function workHere(): Promise<void> {
  isHashingHere = true;
  // One may come in just as the last is done.
  while (waiting.length > 0) await work(hashLargeFile);
  isHashingHere = false;
}

async function workOnThread(): Promise<void> {
  threads++;
  const thread = new Worker(ownFile("keys/hash-thread.js"), { execArgv: [], env: {} });
  let isBroken = false;
  await work(async (path) => {
    thread.postMessage(path);
    const [digest] = isBroken ? [] : await once(thread, "message").catch(() => []);
    isBroken ||= digest === undefined;
    // To try again here gives the error with all its detail.
    return (digest as Digest | undefined) ?? hashLargeFile(path);
  });
  threads--;
  await thread.terminate();
}
