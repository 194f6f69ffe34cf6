import { basename, resolve } from "node:path";
import { type Digest, digestOf } from "../../keys/digest.ts";
import type { Footprint } from "../../steps/habitat.ts";
import type { Bytes } from "../../store/bytes.ts";
import { DirHandle, FileHandle, type Handle } from "../../store/handles.ts";
import { bytesOfFiles, contentsOfFolder, statOrNothing } from "../../store/local-files.ts";
import { matchGlob } from "../../store/source-paths.ts";
import { WORKSPACE_FOLDER } from "../../store/workspace.ts";
import { codeOf } from "../../text/errors.ts";
import { byCodePoint } from "../../text/order.ts";
import type { Attempt } from "../attempt.ts";

export type Surroundings = Pick<Attempt, "workspace" | "views" | "warn">;

/** What is at a path, with no regard to its name or run bits. */
export function contentOf(handle: Handle): Digest {
  if (handle instanceof FileHandle) return handle.bytes.digest;
  const files = handle.contents.entries.map(({ path, bytes }) => [path, bytes.digest]);
  return digestOf("folder", files);
}

/** The file or folder at one of a command's paths. A folder is seen without what later commands put into it. */
export async function lookAt(
  path: string,
  footprint: Footprint,
  { workspace, views }: Surroundings,
): Promise<Handle | undefined> {
  const { cwd, writers, position, outs } = footprint;
  const file = resolve(cwd, path);
  const name = basename(file) || "root";
  const stats = statOrNothing(file);
  if (stats?.isFile()) {
    const [bytes] = await bytesOfFiles([[file, stats]], workspace.digests);
    return new FileHandle(name, undefined, bytes as Bytes, views.place);
  }
  if (!stats?.isDirectory()) return undefined;
  const from = outs.some((out) => out.path === path) ? position + 1 : position;
  const isSkipped = (inner: string): boolean =>
    basename(inner) === WORKSPACE_FOLDER || (writers.get(inner)?.first ?? -1) >= from;
  return new DirHandle(name, undefined, await contentsOfFolder(file, workspace.digests, isSkipped), views.place);
}

/** Any word of a command is tried as a path, so it may be too long for one, or lead where we may not go. */
function isFile(file: string): boolean {
  try {
    return !/^\/(dev(?!\/shm\/)|proc|sys)\//.test(file) && statOrNothing(file)?.isFile() === true;
  } catch (error) {
    if (/^(ENAMETOOLONG|EACCES|ELOOP)$/.test(codeOf(error) ?? "")) return false;
    throw error;
  }
}

/** The content of all that a command in situ reads, which is what its key has in the place of inputs. */
export class Survey {
  readonly footprint: Footprint;
  /** By path, as the command has it. */
  readonly found = new Map<string, Digest>();
  /** The paths that it names where nothing is yet, or only what it left there itself. */
  readonly #vacant = new Set<string>();
  readonly #surroundings: Surroundings;

  private constructor(footprint: Footprint, surroundings: Surroundings) {
    this.footprint = footprint;
    this.#surroundings = surroundings;
  }

  /** `expected` has what a dry run has not put in place, by absolute path. */
  static async of(
    footprint: Footprint,
    surroundings: Surroundings,
    expected: ReadonlyMap<string, Handle>,
  ): Promise<Survey> {
    const survey = new Survey(footprint, surroundings);
    const { cwd, picked, mentions, patterns, outs, redirects } = footprint;
    const written = new Set([...outs.map(({ path }) => path), ...redirects].map((path) => resolve(cwd, path)));
    const known = new Set(picked);
    const isEarlierOut = (file: string): boolean =>
      !written.has(file) && (footprint.writers.get(file)?.first ?? Number.POSITIVE_INFINITY) < footprint.position;
    const note = async (path: string, mayBeFolder: boolean): Promise<boolean> => {
      const file = resolve(cwd, path);
      if (survey.found.has(path) || (!mayBeFolder && (written.has(file) || known.has(path)))) return true;
      const handle =
        expected.get(file) ?? (mayBeFolder || isFile(file) ? await lookAt(path, footprint, surroundings) : undefined);
      const created = surroundings.workspace.ledger.get(survey.#question("creates", path));
      // What it once created is an input as soon as someone else has changed it.
      if (created && (!handle || contentOf(handle) === created)) {
        survey.#vacant.add(path);
        return true;
      }
      const content = handle ? contentOf(handle) : surroundings.workspace.ledger.get(survey.#question("removes", path));
      if (content) survey.found.set(path, content);
      else survey.#vacant.add(path);
      return content !== undefined;
    };

    for (const path of picked) await note(path, true);
    for (const readings of mentions) {
      for (const paths of readings) {
        if ((await Promise.all(paths.map((path) => note(path, isEarlierOut(resolve(cwd, path)))))).includes(true))
          break;
      }
    }
    for (const pattern of patterns) {
      for (const file of (await matchGlob(pattern, cwd)).paths) {
        const isLater = (footprint.writers.get(file)?.first ?? -1) > footprint.position;
        if (!isLater) await note(file.startsWith(`${cwd}/`) ? file.slice(cwd.length + 1) : file, false);
      }
    }
    return survey;
  }

  get digest(): Digest {
    return digestOf(
      "survey",
      [...this.found].sort(([a], [b]) => byCodePoint(a, b)),
    );
  }

  /** Stands for which of its inputs are on disk now. */
  remaining(): Digest {
    const paths = [...this.found.keys()].filter((path) => statOrNothing(resolve(this.footprint.cwd, path)));
    return digestOf("remaining", paths.sort());
  }

  #question(deed: "creates" | "removes", path: string): Digest {
    return digestOf(deed, this.footprint.text, resolve(this.footprint.cwd, path));
  }

  /**
   * Looks again after the command, and gives a path whose content changed. It notes the files that the command made
   * without saying so, and those that it used up, as `gzip` does, so that neither changes its key.
   */
  async review(): Promise<string | undefined> {
    const { footprint } = this;
    const { ledger } = this.#surroundings.workspace;
    for (const path of this.#vacant) {
      const file = resolve(footprint.cwd, path);
      const made = !footprint.writers.has(file) && isFile(file) && (await lookAt(path, footprint, this.#surroundings));
      if (made) ledger.set(this.#question("creates", path), contentOf(made));
    }
    const outs = new Set(footprint.outs.map(({ path }) => path));
    let changed: string | undefined;
    for (const [path, content] of this.found) {
      if (outs.has(path)) continue;
      const handle = await lookAt(path, footprint, this.#surroundings);
      if (!handle) ledger.set(this.#question("removes", path), content);
      else if (contentOf(handle) !== content) {
        changed ??= path;
        if (ledger.get(this.#question("creates", path))) ledger.set(this.#question("creates", path), contentOf(handle));
      }
    }
    return changed;
  }
}
