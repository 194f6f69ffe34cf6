import { chmodSync, constants, existsSync, mkdirSync, promises } from "node:fs";
import { basename, dirname, relative, resolve } from "node:path";
import type { Evaluation } from "../engine/engine.ts";
import { knownHandle } from "../engine/result.ts";
import type { Session } from "../engine/session.ts";
import { knownFiles } from "../engine/sources.ts";
import { Survey } from "../executors/in-situ/survey.ts";
import { projectFolder } from "../keys/code/project.ts";
import { type Digest, digestBytes, digestOf } from "../keys/digest.ts";
import { hashFile } from "../keys/hash-file.ts";
import type { SourceSpec } from "../steps/spec.ts";
import { readAll } from "../store/backend.ts";
import { type Bytes, SourceBytes } from "../store/bytes.ts";
import { walkFolder } from "../store/folder-walk.ts";
import { type FileHandle, type Handle, isHandle } from "../store/handles.ts";
import { bytesOfFiles, statOrNothing } from "../store/local-files.ts";
import { digestInName, Lost, mapFinding, type StoredObject, suffixOf } from "../store/objects.ts";
import { isInnerPath, type StoredHandle } from "../store/record.ts";
import { describeHandle, type Find, type Put, reviveHandle } from "../store/results.ts";
import type { RunRecord } from "../store/run-record.ts";
import { expandPath, isWithin } from "../store/source-paths.ts";
import type { Store } from "../store/store.ts";
import { UserError } from "../text/errors.ts";
import { shortPath } from "../text/site.ts";
import { listed } from "../text/suggest.ts";
import { type Packing, pack } from "./pack/pack.ts";
import { isSecret } from "./pack/secrets.ts";
import { partsOfNodes } from "./pack/survey.ts";

/**
 * What it takes to repeat a run. It stands in `uploads/`, which gc leaves alone. Only `pack` is ever read by another
 * release: the rest is for the Headrace that the pack holds.
 */
export interface Archive {
  readonly pack: StoredObject;
  /** The targets that were asked for, the params, the lists and the settings of steps. */
  readonly call: Call;
  /** Each under the digests of its paths, since a URL may hold a secret. */
  readonly sources: readonly { readonly ids: readonly Digest[]; readonly handles: readonly StoredHandle[] }[];
  /** What is read in situ or at load, by its path from the working directory. */
  readonly files: readonly { readonly path: string; readonly executable: boolean; readonly object: StoredObject }[];
}

export interface Call {
  readonly targets: readonly string[];
  readonly params: Readonly<Record<string, unknown>>;
  readonly lists: readonly string[];
  readonly only: readonly string[] | undefined;
  readonly steps: Session["steps"];
}

/** A path that was made from the place of the code, or of the run, is known by what follows that. */
function idsOf({ kind, path: given }: SourceSpec, { tracker }: Session): Digest[] {
  const { root } = tracker.project;
  const path = given.startsWith("file:") ? expandPath(given) : given;
  const folders = [root, process.cwd(), projectFolder(root) ?? root].filter((folder) => isWithin(path, [folder]));
  return [...folders.map((folder) => relative(folder, path)), path].map((each) => digestOf("source", kind, each));
}

/** The files that commands in situ read, and that none of them makes. */
function filesInSitu({ nodes }: Evaluation): string[] {
  return nodes.flatMap(({ result }) => {
    if (result?.kind !== "known" || !(result.value instanceof Survey)) return [];
    const { found, footprint } = result.value;
    const paths = Array.from(found.keys(), (path) => resolve(footprint.cwd, path));
    return paths
      .flatMap((path) =>
        statOrNothing(path)?.isDirectory() ? walkFolder(path).files.map((file) => `${path}/${file.path}`) : path,
      )
      .filter((path) => (footprint.writers.get(path)?.first ?? -1) < 0);
  });
}

/** Gives the archive's path in the store. */
export async function archiveRun(
  packing: Omit<Packing, "warn" | "provided" | "sources">,
  call: Call,
  session: Session,
  evaluation: Evaluation,
): Promise<string> {
  const { uploads, workspace, warn } = session;
  const put: Put = (bytes, suffix) => uploads.addBytes(`source${suffix}`, bytes);
  const secrets = new Set<string>();
  // A pipeline that lists a folder as it loads must find its sources there again.
  const listedFolders = packing.read.filter((path) => statOrNothing(path)?.isDirectory());
  const listedSources = new Set<string>();
  const sources = await mapFinding(
    evaluation.nodes.filter((node) => node.is("file", "dir", "glob") && node.result),
    async ({ spec, result }) => {
      const handles = result?.kind === "known" ? [result.value].flat().filter(isHandle) : [];
      for (const bytes of handles.flatMap((handle) => handle.allBytes())) {
        if (!(bytes instanceof SourceBytes)) continue;
        if (isSecret(bytes.path, relative(session.root, bytes.path))) secrets.add(shortPath(bytes.path));
        if (isWithin(bytes.path, listedFolders)) listedSources.add(bytes.path);
      }
      return {
        ids: idsOf(spec as SourceSpec, session),
        handles: await mapFinding(handles, (handle) => describeHandle(handle, put)),
      };
    },
  );
  if (secrets.size > 0) warn(`sources that may be secrets are archived with the rest: ${listed([...secrets], 3)}`);
  const inSitu = [...new Set(filesInSitu(evaluation))];
  for (const path of inSitu)
    if (!isWithin(path, [process.cwd()])) warn(`${path} is outside the working directory, and is not archived`);
  const loose = [...new Set([...inSitu, ...packing.read, ...listedSources])].flatMap((path) => {
    const stats = isWithin(path, [process.cwd()]) && path !== packing.file ? statOrNothing(path) : undefined;
    if (!stats?.isFile()) return [];
    if (!isSecret(path, relative(".", path))) return [[path, stats] as const];
    // The pack warns of those that were read at load.
    if (inSitu.includes(path)) warn(`${shortPath(path)} may be a secret, and is not archived`);
    return [];
  });
  const files = await mapFinding(await bytesOfFiles(loose, workspace.digests), async (bytes) => ({
    path: relative(".", bytes.path),
    executable: bytes.executable,
    object: await (listedSources.has(bytes.path)
      ? put(bytes, suffixOf(bytes.path))
      : uploads.addBytes(basename(bytes.path), bytes)),
  }));
  const parts = partsOfNodes(evaluation.nodes);
  const text = await pack({
    ...packing,
    required: [...packing.required, ...parts.files],
    sources: parts.sources,
    provided: [],
    warn,
  });
  const path = await uploads.addContent("pack.js", text);
  const archive: Archive = {
    pack: { path, digest: digestInName(path) as Digest, size: Buffer.byteLength(text) },
    call,
    sources,
    files,
  };
  return uploads.addContent("archive.json", JSON.stringify(archive));
}

export async function readArchive({ id, archive }: RunRecord, store: Store): Promise<Archive> {
  if (archive === undefined)
    throw new UserError(`the run ${id} was not archived`, {
      hint: "Only a run of headrace run --archive can be reproduced.",
    });
  const bytes = /^uploads\/[\w.-]+$/.test(archive) ? await readAll(store.backend, archive) : undefined;
  if (bytes && digestBytes(bytes) === digestInName(archive)) return JSON.parse(bytes.toString()) as Archive;
  throw gone(archive);
}

function gone(path: string): UserError {
  return new UserError(`${path} is missing from the store, or damaged`, {
    hint: "Run the pipeline with --archive again.",
  });
}

/** Bytes in `uploads/`. No step can compute them again, and no record may name them. */
export function finderIn({ objects }: Store): Find {
  return (object, executable): Bytes => {
    const orGone = (error: unknown): never => {
      throw error instanceof Lost ? gone(object.path) : error;
    };
    if (!/^uploads\/[\w.-]+$/.test(object.path)) throw gone(object.path);
    const { digest, size } = object;
    return {
      digest,
      size,
      executable,
      locate: () => objects.locate(object).catch(orGone),
      confirm: () => objects.confirm(object).catch(orGone),
    };
  };
}

export function replayOf({ sources }: Archive, store: Store): Session["replay"] {
  const byId = new Map(sources.flatMap(({ ids, handles }) => ids.map((id) => [id, handles])));
  return (spec, session) => {
    const stored = idsOf(spec, session)
      .map((id) => byId.get(id))
      .find(Boolean);
    if (!stored)
      throw new UserError("the archived run did not have this source", {
        hint: "It failed there too, or the pipeline now takes another way.",
      });
    const handles = stored.map((handle) => reviveHandle(handle, finderIn(store), session.views.place));
    return spec.kind === "glob" ? knownFiles(handles as FileHandle[]) : knownHandle(handles[0] as Handle);
  };
}

/** Writes the archived files into the working directory. It overwrites nothing. */
export async function restoreFiles({ files }: Archive, store: Store): Promise<void> {
  await mapFinding(files, async ({ path, executable, object }) => {
    if (!isInnerPath(path)) throw gone(path);
    if (existsSync(path)) {
      if ((await hashFile(path, statOrNothing(path)?.size ?? 0)) === object.digest) return;
      throw new UserError(`${shortPath(resolve(path))} is in the way of the archived file`, {
        hint: "Reproduce in an empty folder.",
      });
    }
    mkdirSync(dirname(path), { recursive: true });
    await promises.copyFile(await finderIn(store)(object, executable).locate(), path, constants.COPYFILE_FICLONE);
    chmodSync(path, executable ? 0o755 : 0o644);
  });
}
