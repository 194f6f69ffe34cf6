import { userInfo } from "node:os";
import { basename, dirname } from "node:path";
import { digestOf } from "../keys/digest.ts";
import type { Pipeline } from "../store/run-record.ts";
import { outOfPack } from "../text/packed.ts";

export function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run as a user who is in no password file.
    return process.env.USER ?? `uid ${process.getuid?.()}`;
  }
}

/**
 * Clean-up keeps the last runs of each pipeline, so two projects must never share an id, while one project that has
 * two only keeps a little more. Hence the id comes from who runs it and where. It is in no key.
 */
export function pipelineAt(path: string, user: string): Pipeline {
  // The releases of a pack that are run in one folder are one pipeline.
  const file = outOfPack(path, process.cwd());
  return { id: digestOf("pipeline", user, file).slice(0, 10), name: `${basename(dirname(file))}/${basename(file)}` };
}
