// A thread that answers each path with its file's digest, or with nothing if it cannot be read.
import { parentPort } from "node:worker_threads";
import { hashLargeFile } from "./hash-stream.ts";

parentPort?.on("message", async (path: string) => {
  parentPort?.postMessage(await hashLargeFile(path).catch(() => undefined));
});
