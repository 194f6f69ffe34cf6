import { basename, dirname, isAbsolute, join, relative, resolve } from "node:path";
import { groupIdentity } from "../keys/identity.ts";
import type { SourceSpec } from "../steps/spec.ts";
import type { SourceBytes } from "../store/bytes.ts";
import { statListed } from "../store/folder-walk.ts";
import { DirHandle, FileHandle } from "../store/handles.ts";
import { bytesOfFiles, contentsOfFolder, statOrNothing } from "../store/local-files.ts";
import { expandPath, GLOB_SYNTAX, isWithin, matchGlob, schemeOf } from "../store/source-paths.ts";
import { WORKSPACE_FOLDER } from "../store/workspace.ts";
import { inPlainWords, UserError } from "../text/errors.ts";
import { outOfPack } from "../text/packed.ts";
import { shortPath } from "../text/site.ts";
import { nearestFile } from "../text/suggest.ts";
import { readRemote } from "./remote-sources.ts";
import { type Known, knownHandle } from "./result.ts";
import type { Session } from "./session.ts";

export function knownFiles(files: readonly FileHandle[]): Known {
  const identities = files.map((file) => file.identity);
  return {
    kind: "known",
    identity: groupIdentity(undefined, identities),
    lineage: undefined,
    value: files,
    handles: files,
  };
}

/** Looks at the files that a pipeline reads. Each source is looked at once in a run. */
export class Sources {
  readonly #session: Session;
  readonly #seen = new Map<string, Promise<Known>>();

  constructor(session: Session) {
    this.#session = session;
  }

  read(spec: SourceSpec): Promise<Known> {
    const id = `${spec.kind} ${spec.allowEmpty} ${spec.path}`;
    const source = this.#seen.get(id) ?? this.#read(spec);
    this.#seen.set(id, source);
    return source;
  }

  async #read(spec: SourceSpec): Promise<Known> {
    const { kind, path: given, allowEmpty } = spec;
    const { replay, root } = this.#session;
    if (replay) return replay(spec, this.#session);
    const path = outOfPack(expandPath(given), root);
    const scheme = schemeOf(path);
    if (scheme) {
      const found = await readRemote(spec, scheme, this.#session);
      return Array.isArray(found) ? knownFiles(found) : knownHandle(found);
    }
    try {
      return kind === "glob" ? await this.#glob(path, allowEmpty) : await this.#fileOrDir(kind, path);
    } catch (error) {
      throw inPlainWords(error, `read ${shortPath((error as NodeJS.ErrnoException).path ?? path)}`);
    }
  }

  /** An absolute path outside the root is named from `base`, since where the root is must not count. */
  #relativePath(given: string, path: string, base: string): string {
    const { root } = this.#session;
    if (path.startsWith(`${root}/`)) return path.slice(root.length + 1);
    return relative(isAbsolute(given) && path !== root ? base : root, path) || ".";
  }

  #isOwn(path: string): boolean {
    return isWithin(path, this.#session.ownFolders);
  }

  async #fileOrDir(kind: "file" | "dir", given: string): Promise<Known> {
    const { root, views, workspace, note } = this.#session;
    const path = resolve(root, given);
    const stats = statOrNothing(path);
    note?.(path, stats);
    if (!stats) {
      const near = nearestFile(path);
      throw new UserError(`there is no ${kind === "dir" ? "folder" : "file"} ${shortPath(path)}`, {
        hint: near
          ? `Did you mean "${join(dirname(given), near)}"?`
          : isAbsolute(given)
            ? "Check the path."
            : GLOB_SYNTAX.test(given)
              ? "For a pattern, use glob()."
              : `A relative path starts from ${root}.`,
      });
    }
    if (kind === "file" ? !stats.isFile() : !stats.isDirectory()) {
      const [what, hint] = stats.isDirectory()
        ? ["a folder", "Use dir()."]
        : stats.isFile()
          ? ["a file", "Use file()."]
          : [];
      throw new UserError(`${shortPath(path)} is ${what ?? "neither a file nor a folder"}`, { hint });
    }

    const relativePath = this.#relativePath(given, path, dirname(path));
    if (kind === "file") {
      const [bytes] = await bytesOfFiles([[path, stats]], workspace.digests);
      return knownHandle(new FileHandle(basename(path), relativePath, bytes as SourceBytes, views.place));
    }
    const isSkipped = (inner: string): boolean =>
      basename(inner) === WORKSPACE_FOLDER || (!this.#isOwn(path) && this.#isOwn(inner));
    const contents = await contentsOfFolder(path, workspace.digests, isSkipped, note);
    // A name that comes from where the project happens to be would change with a move.
    const name = /^\.\.?$/.test(basename(relativePath)) ? "root" : basename(path);
    return knownHandle(new DirHandle(name, relativePath, contents, views.place));
  }

  async #glob(pattern: string, allowEmpty: boolean): Promise<Known> {
    const { root, views, workspace, note } = this.#session;
    const { base, paths } = await matchGlob(pattern, root, note);
    const found = paths
      .filter((path) => this.#isOwn(base) || !this.#isOwn(path))
      .map((path) => [path, statListed(path)] as const);
    if (found.length === 0 && !allowEmpty) {
      throw new UserError(`no file matches ${pattern}`, {
        hint: `It was looked for in ${base}${statOrNothing(base) ? "" : ", which does not exist"}. If no match is fine, pass { allowEmpty: true }.`,
      });
    }
    if (note) for (const [path, stats] of found) note(path, stats);
    const all = await bytesOfFiles(found, workspace.digests);
    return knownFiles(
      all.map(
        (bytes) =>
          new FileHandle(basename(bytes.path), this.#relativePath(pattern, bytes.path, base), bytes, views.place),
      ),
    );
  }
}
