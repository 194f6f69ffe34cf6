import { existsSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { digestBytes } from "../keys/digest.ts";
import { messageOf, UserError } from "../text/errors.ts";
import { type Backend, type BackendFactory, createWhole, readAll } from "./backend.ts";
import { DiskBackend } from "./backends/disk.ts";
import { S3Backend } from "./backends/s3.ts";
import { Bundles } from "./bundles.ts";
import { DiskObjects, type Objects } from "./objects.ts";
import { type Layer, Overlay } from "./overlay.ts";
import { Records } from "./records.ts";
import { RemoteObjects } from "./remote/remote-objects.ts";
import { Runs } from "./runs.ts";
import { pathOfUrl } from "./source-paths.ts";
import type { Workspace } from "./workspace.ts";

/** The version of the store's layout that this release reads and writes. */
const STORE_FORMAT = 1;

export interface Store {
  /** Ends in `/`. */
  readonly url: string;
  /** Its folder, if it is on this machine. */
  readonly folder: string | undefined;
  readonly backend: Backend;
  readonly objects: Objects;
  readonly records: Records;
  readonly runs: Runs;
  /** Where a path really is, which for a store that may only be read can be on this machine. */
  urlOf(path: string): string;
}

export interface StoreOptions {
  /** A path or a URL. Without it, `HEADRACE_STORE`, or else the workspace's default. */
  readonly location: string | undefined;
  readonly backends?: Readonly<Record<string, BackendFactory>> | undefined;
  readonly workspace: Workspace;
  readonly warn: (message: string) => void;
}

interface Place extends Layer {
  readonly url: string;
  readonly folder: string | undefined;
}

function diskLayer(folder: string, { workspace, warn }: StoreOptions): Layer<DiskBackend> {
  const backend = new DiskBackend(folder);
  return { backend, objects: new DiskObjects(backend, workspace.digests, warn) };
}

async function placeOf(options: StoreOptions): Promise<Place> {
  const { backends = {}, workspace, warn } = options;
  const location = options.location ?? (process.env.HEADRACE_STORE || workspace.defaultStore);
  const scheme = /^([a-z][a-z\d+.-]+):/i.exec(location)?.[1]?.toLowerCase() ?? "";
  const own = Object.hasOwn(backends, scheme) ? backends[scheme] : undefined;
  if (own || /^s3[an]?$/.test(scheme)) {
    const given = location.replace(/\/*$/, "/");
    const backend = own ? await own(new URL(location)) : new S3Backend(workspace.s3, given);
    const url = given.replace(/\/\/[^/]*@/, "//");
    return { url, folder: undefined, backend, objects: new RemoteObjects(backend, url, workspace.downloads, warn) };
  }
  if (scheme !== "file" && location.startsWith("//", scheme.length + 1) && scheme !== "") {
    throw new UserError(`there is no backend for stores at ${scheme}:`, {
      hint: "Give a path, a file: URL or an s3: URL. Other schemes need backends, in headrace.conf or run().",
    });
  }
  const folder = resolve(scheme === "file" ? pathOfUrl(location) : location);
  return { url: pathToFileURL(`${folder}/`).href, folder, ...diskLayer(folder, options) };
}

/** A store as one run sees it. `topic` says which runs need much the same records. */
export type StoreOpener = (topic: string, warn: StoreOptions["warn"]) => Store;

/** Opens a store for any number of runs, and makes it if there is none. */
export async function openStore(options: StoreOptions): Promise<StoreOpener> {
  const { workspace, warn } = options;
  const shared = await placeOf(options);
  const { url, folder } = shared;
  const name = folder ?? url;
  if (!(await hasFormat(shared.backend, name)) && !(await createWhole(shared.backend, "format", `${STORE_FORMAT}\n`))) {
    await hasFormat(shared.backend, name);
  }

  const local = diskLayer(join(workspace.folder, "unshared", digestBytes(url).slice(0, 16)), options);
  const probe = async (): Promise<void> => {
    if (folder !== undefined || !(await createWhole(shared.backend, "format", `${STORE_FORMAT}\n`))) return;
    warn(
      `${url} ignores conditional writes (If-None-Match), so two runs that race on a step can overwrite each other's ` +
        "record and go on with different results. Use it from one run at a time, or upgrade the server.",
    );
  };
  const overlay = new Overlay(shared, local, probe, (error) => {
    warn(`${messageOf(error).split("\n")[0]}. New results are kept on this machine, in ${dirname(local.backend.root)}`);
  });
  return (topic, warnRun) => ({
    url,
    folder,
    backend: overlay,
    objects: overlay,
    records: new Records(overlay, warnRun, folder === undefined ? new Bundles(overlay, topic) : undefined),
    runs: new Runs(overlay),
    urlOf(path) {
      const file = overlay.unshared(path);
      return file === undefined ? url + path : pathToFileURL(file).href;
    },
  });
}

/** Opens a store as it is, to look after it. */
export async function openExistingStore(options: StoreOptions): Promise<Store> {
  const place = await placeOf(options);
  const name = place.folder ?? place.url;
  if (await hasFormat(place.backend, name)) {
    return {
      ...place,
      records: new Records(place.backend, options.warn),
      runs: new Runs(place.backend),
      urlOf: (path) => place.url + path,
    };
  }
  const isFolder = place.folder !== undefined && existsSync(place.folder);
  throw new UserError(isFolder ? `${name} is not a store` : `there is no store at ${name}`, {
    hint: "Name the pipeline's file, or give --store.",
  });
}

/** Whether there is a store. It throws if there is one that this release must not touch. */
async function hasFormat(backend: Backend, name: string): Promise<boolean> {
  const text = (await readAll(backend, "format"))?.toString();
  // An empty file is one that another run is writing on a disk without hard links.
  const format = text ? Number(/^\s*(\d+)\s*$/.exec(text)?.[1]) : STORE_FORMAT;
  if (format === STORE_FORMAT) return text !== undefined;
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
