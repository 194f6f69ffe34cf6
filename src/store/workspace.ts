import { randomBytes } from "node:crypto";
import * as fs from "node:fs";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { recallSyntax } from "../keys/code/function-syntax.ts";
import { digestBytes } from "../keys/digest.ts";
import { FileDigests } from "../keys/file-digests.ts";
import { codeOf, inPlainWords } from "../text/errors.ts";
import { Ledger } from "./ledger.ts";
import { Downloads } from "./remote/downloads.ts";
import { S3Client } from "./remote/s3-client.ts";
import { makeSharedFolder } from "./shared-folder.ts";

export const WORKSPACE_FOLDER = ".headrace";
/** A run's scratch folder has this in it while Slurm jobs may be working there, and then outlasts the run. */
export const JOBS_FOLDER = "slurm";
const FAILED_RUNS_KEPT = 3;

const removedAtExit = new Set<string>();

/** Removes a file or folder, even if a step left a folder in it that is closed to writing. */
export function removeTree(path: string): void {
  try {
    fs.rmSync(path, { recursive: true, force: true });
  } catch {
    try {
      fs.chmodSync(path, 0o700);
      for (const entry of fs.readdirSync(path, { withFileTypes: true })) {
        if (entry.isDirectory()) removeTree(join(path, entry.name));
      }
      fs.rmSync(path, { recursive: true, force: true });
    } catch {
      // It is scratch space: what cannot be removed only takes up room.
    }
  }
}

export function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === "EPERM";
  }
}

/** Whether `.headrace` is this user's to write to. It is made if it is not there. */
function claim(folder: string): boolean {
  try {
    if (!fs.existsSync(folder)) {
      makeSharedFolder(folder);
      fs.writeFileSync(join(folder, ".gitignore"), "*\n");
    }
    fs.accessSync(folder, fs.constants.W_OK);
    // In a colleague's, the scratch folders and the index would be closed to us.
    return [folder, join(folder, "tmp")].every((path) => {
      const { uid, mode } = fs.statSync(path, { throwIfNoEntry: false }) ?? fs.statSync(folder);
      return uid === process.getuid?.() || (mode & 0o002) !== 0;
    });
  } catch {
    return false;
  }
}

function privateFolderFor(root: string): string {
  const folder = join(tmpdir(), `headrace-${process.getuid?.()}-${digestBytes(root).slice(0, 16)}`);
  fs.mkdirSync(folder, { recursive: true, mode: 0o700 });
  return fs.lstatSync(folder).uid === process.getuid?.() ? folder : fs.mkdtempSync(`${folder}-`);
}

/** What a run keeps on this machine that is safe to lose: indexes, downloads and scratch space. */
export class Workspace {
  /** `.headrace` beside the pipeline, or a private temporary folder if that cannot be this user's. */
  readonly folder: string;
  readonly defaultStore: string;
  readonly digests: FileDigests;
  readonly downloads: Downloads;
  readonly ledger: Ledger;
  readonly s3: S3Client;
  readonly #saveSyntax: () => void;
  readonly #parent: Workspace | undefined;
  #scratch: string | undefined;
  #names = 0;

  /** `within` is a folder to use in the place of `.headrace`, or a workspace to share all but scratch space with. */
  constructor(root: string, within?: string | Workspace) {
    const parent = within instanceof Workspace ? within : undefined;
    const beside = join(root, WORKSPACE_FOLDER);
    this.#parent = parent;
    this.folder =
      (within instanceof Workspace ? within.folder : within) ?? (claim(beside) ? beside : privateFolderFor(root));
    this.defaultStore =
      parent?.defaultStore ?? join(fs.existsSync(join(beside, "store")) ? beside : this.folder, "store");
    this.digests = parent?.digests ?? new FileDigests(root, join(this.folder, "index"));
    this.#saveSyntax = parent ? () => {} : recallSyntax(join(this.folder, "syntax-index"));
    this.downloads = parent?.downloads ?? new Downloads(join(this.folder, "downloads"), this.digests);
    this.ledger = parent?.ledger ?? new Ledger(join(this.folder, "ledger"));
    this.s3 = parent?.s3 ?? new S3Client();
  }

  /** This run's own. Those of other runs are beside it. */
  get scratch(): string {
    this.#scratch ??= this.#makeScratch();
    return this.#scratch;
  }

  /** A path that nothing has used, on the file system of the default store. It lasts until {@link clear}. */
  scratchPath(): string {
    return `${this.scratch}/${++this.#names}`;
  }

  /** A new path for a folder that may outlast this run, though not its process. */
  lastingPath(): string {
    return join(this.folder, "tmp", `${hostname()}-${process.pid}-${randomBytes(4).toString("hex")}`);
  }

  #makeScratch(): string {
    const [parent, prefix] = [join(this.folder, "tmp"), `${hostname()}-`];
    const folder = this.#parent?.scratchPath() ?? this.lastingPath();
    try {
      fs.mkdirSync(folder, { recursive: true });
    } catch (error) {
      throw inPlainWords(error, `make a scratch folder in ${parent}`);
    }
    if (this.#parent) return folder;
    for (const name of fs.readdirSync(parent)) {
      const pid = name.startsWith(prefix) ? /^(\d+)-[0-9a-f]{8}$/.exec(name.slice(prefix.length))?.[1] : undefined;
      if (pid && !isAlive(Number(pid))) removeScratch(join(parent, name));
    }
    return removeAtExit(folder);
  }

  /** Moves a failed step's scratch folder to where it outlasts the run, and returns that path. */
  keep(folder: string, run: string, name: string): string {
    const parent = join(this.folder, "failed");
    if (fs.mkdirSync(join(parent, run), { recursive: true })) {
      const age = (other: string): number => fs.statSync(join(parent, other), { throwIfNoEntry: false })?.mtimeMs ?? 0;
      const runs = fs.readdirSync(parent).sort((a, b) => age(b) - age(a));
      for (const old of runs.slice(FAILED_RUNS_KEPT)) if (old !== run) removeTree(join(parent, old));
    }
    const kept = join(parent, run, `${safeName(name)}-${++this.#names}`);
    fs.renameSync(folder, kept);
    return kept;
  }

  close(): void {
    this.downloads.close();
    this.digests.save();
    this.#saveSyntax();
  }

  clear(): void {
    if (this.#scratch === undefined) return;
    removeScratch(this.#scratch);
    removedAtExit.delete(this.#scratch);
    this.#scratch = undefined;
  }
}

function removeScratch(folder: string): void {
  if (!fs.existsSync(join(folder, JOBS_FOLDER))) removeTree(folder);
}

export function removeAtExit(folder: string): string {
  if (!process.listeners("exit").includes(removeLeftovers)) process.on("exit", removeLeftovers);
  removedAtExit.add(folder);
  return folder;
}

function removeLeftovers(): void {
  for (const folder of removedAtExit) removeScratch(folder);
}

/** Text as a part of a name that any file system and any URL can hold. */
export function safeName(text: string): string {
  return text
    .replace(/[^\w.-]+/g, "_")
    .replace(/^[.-]/, "_")
    .slice(0, 80);
}
