import { join, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { UserError } from "../text/errors.ts";
import { type Backend, createText, readAll } from "./backend.ts";
import { DiskBackend } from "./backends/disk.ts";
import { DiskObjects, type Objects } from "./objects.ts";
import { Records } from "./records.ts";
import { Runs } from "./runs.ts";
import type { Workspace } from "./workspace.ts";

/** The version of the store's layout that this release reads and writes. */
const STORE_FORMAT = 1;

export interface Store {
  /** Ends in `/`. */
  readonly url: string;
  /** Its folder, if it is on this machine. */
  readonly folder: string | undefined;
  readonly objects: Objects;
  readonly records: Records;
  readonly runs: Runs;
}

/** Opens a store, and makes it if there is none. `location` is a path or a URL. */
export async function openStore(
  location: string | undefined,
  workspace: Workspace,
  warn: (message: string) => void,
): Promise<Store> {
  const folder = folderOf(location ?? join(workspace.folder, "store"));
  const backend = new DiskBackend(folder);
  await checkFormat(backend, folder);
  return {
    url: pathToFileURL(`${folder}/`).href,
    folder,
    objects: new DiskObjects(backend, workspace.digests, warn),
    records: new Records(backend, warn),
    runs: new Runs(backend),
  };
}

function folderOf(location: string): string {
  if (location.startsWith("file:")) return resolve(fileURLToPath(new URL(location, pathToFileURL("./"))));
  const scheme = /^([a-z][a-z\d+.-]*):\/\//i.exec(location)?.[1];
  if (scheme === undefined) return resolve(location);
  throw new UserError(`there is no backend for stores at ${scheme}:`, { hint: "Give a path or a file: URL." });
}

async function checkFormat(backend: Backend, name: string): Promise<void> {
  let text = (await readAll(backend, "format"))?.toString();
  if (text === undefined && (await createText(backend, "format", `${STORE_FORMAT}\n`))) return;
  text ??= (await readAll(backend, "format"))?.toString();
  // An empty file is one that another run is writing on a disk without hard links.
  const format = text ? Number(/^\s*(\d+)\s*$/.exec(text)?.[1]) : STORE_FORMAT;
  if (format === STORE_FORMAT) return;
  if (format > STORE_FORMAT) {
    throw new UserError(
      `the store ${name} has format ${format}, and this release of Headrace reads format ${STORE_FORMAT}`,
      {
        hint: "It was written by a newer release. Upgrade Headrace, or choose another store.",
      },
    );
  }
  throw new UserError(`${name} has a file named "format" that is not a store's`, {
    hint: "If this is a store, delete that file and it will be written again. Otherwise choose another place.",
  });
}
