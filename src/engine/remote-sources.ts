import { posix } from "node:path";
import type { SourceSpec } from "../steps/spec.ts";
import type { Bytes } from "../store/bytes.ts";
import { emptyAmong } from "../store/folder-walk.ts";
import { DirHandle, FileHandle, type Handle } from "../store/handles.ts";
import { mapFinding } from "../store/objects.ts";
import { isInnerPath } from "../store/record.ts";
import { publicUrl } from "../store/remote/http.ts";
import { parseS3Url, S3Bucket, type S3Entry } from "../store/remote/s3-bucket.ts";
import { splitGlob } from "../store/source-paths.ts";
import { UserError } from "../text/errors.ts";
import { byCodePoint } from "../text/order.ts";
import type { Session } from "./session.ts";

const DOWNLOADS_AT_ONCE = 16;

/** A source at a URL. Its `relativePath` counts from its own folder, as that of an absolute path does. */
export function readRemote(spec: SourceSpec, scheme: string, session: Session): Promise<Handle | FileHandle[]> {
  if (/^s3[an]?$/.test(scheme)) return readS3(spec, session);
  if (/^https?$/.test(scheme) && spec.kind === "file") return readHttp(spec.path, session);
  throw new UserError(`${spec.kind} cannot read from ${scheme}:`, {
    hint: spec.kind === "file" ? "Give a path, or an s3:, http: or https: URL." : "Give a path or an s3: URL.",
  });
}

async function readHttp(url: string, { remoteFiles, views }: Session): Promise<FileHandle> {
  const bytes = await remoteFiles.onHttp(url);
  const last = posix.basename(publicUrl(url));
  let name = last;
  try {
    name = decodeURIComponent(last).replace(/[/\0]|^\.\.?$/g, "_");
  } catch {
    // A stray percent sign is part of the name.
  }
  return new FileHandle(name, name, bytes, views.place);
}

async function readS3({ kind, path: url, allowEmpty }: SourceSpec, session: Session): Promise<Handle | FileHandle[]> {
  const { remoteFiles, workspace, views } = session;
  const { bucket: bucketName, key } = parseS3Url(url);
  const bucket = new S3Bucket(workspace.s3, bucketName);
  const bytesOf = (entry: S3Entry): Promise<Bytes> =>
    remoteFiles.onS3(`s3://${bucketName}/${entry.key}`, bucket, entry);
  const name = posix.basename(key) || bucketName;

  if (kind === "file") {
    const entry = key === "" || key.endsWith("/") ? undefined : await bucket.head(key);
    if (entry) return new FileHandle(name, name, await bytesOf(entry), views.place);
    // The answer to a HEAD has no body, so it takes a listing to tell a missing bucket, or a folder.
    const isFolder = !(await bucket.list(key.replace(/\/?$/, "/")).next()).done;
    throw new UserError(isFolder ? `${url} is a folder` : `there is no file ${url}`, {
      hint: isFolder ? "Use dir()." : "Check the key.",
    });
  }

  const [folder, pattern] = kind === "glob" ? splitGlob(key) : [key.replace(/(?<=[^/])$/, "/"), ""];
  const matches = pattern === "" ? () => kind === "dir" : (await import("picomatch")).default(pattern);
  const found: [path: string, entry: S3Entry][] = [];
  const folders: string[] = [];
  for await (const entry of bucket.list(folder + (/^[\w.-]*/.exec(pattern)?.[0] ?? ""))) {
    const path = entry.key.slice(folder.length);
    if (path === "" || path.endsWith("/")) folders.push(path.slice(0, -1));
    else if (matches(path) && !`s3://${bucketName}/${entry.key}`.startsWith(session.store.url))
      found.push([path, entry]);
  }
  const stray = found.find(([path]) => !isInnerPath(path));
  if (stray)
    throw new UserError(`the key ${stray[1].key} cannot be the path of a file`, {
      hint: 'Rename it, without "//", "." or "..".',
    });
  if (found.length === 0 && (kind === "glob" ? !allowEmpty : folders.length === 0)) {
    throw kind === "glob"
      ? new UserError(`no file matches ${url}`, { hint: "If no match is fine, pass { allowEmpty: true }." })
      : new UserError(`there is no folder ${url}`, { hint: "No key starts with that." });
  }

  found.sort(([a], [b]) => byCodePoint(a, b));
  const entries = await mapFinding(
    found,
    async ([path, entry]) => ({ path, bytes: await bytesOf(entry) }),
    DOWNLOADS_AT_ONCE,
  );
  if (kind === "glob")
    return entries.map(({ path, bytes }) => new FileHandle(posix.basename(path), path, bytes, views.place));
  const empty = emptyAmong(
    folders,
    found.map(([path]) => path),
  );
  return new DirHandle(name, name, { entries, empty }, views.place);
}
