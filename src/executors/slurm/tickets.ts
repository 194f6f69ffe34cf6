import { readdirSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { digestBytes } from "../../keys/digest.ts";
import { walkFolder } from "../../store/folder-walk.ts";
import { isAbsent } from "../../text/errors.ts";
import type { Exit, StepLaunch } from "../executor.ts";

/*
 * Steps are not tied to jobs. Those with like requests wait as tickets in one folder, and each job takes tickets until
 * it has had its share. A ticket's name is its state:
 *
 *   <n>.waiting  ->  <n>.taken.<job>  ->  <n>.done.<job>, with <n>.receipt beside it
 *
 * Each move is a rename, which even NFS does atomically. So a step runs once, however often its job was submitted,
 * and the run withdraws one by deleting it. All states share the folder, so that one listing is a consistent view.
 */

export interface Ticket {
  readonly key: string;
  readonly title: string;
  readonly scratch: string;
  /** Its `env` has only what the job's own environment lacks. */
  readonly launch: StepLaunch;
  /** The names of the other variables. Their values, which may be secrets, come through Slurm and touch no file. */
  readonly inherited: readonly string[];
  readonly timeout: number | undefined;
  /** {@link stampOf} its inputs, and what its job asked for. They tell a later run whether to adopt it. */
  readonly stamp: string;
  readonly request: string;
}

/** Changes when one of some files is written, even if its content is put back. */
export function stampOf(paths: readonly string[]): string {
  const stats = paths.map((path) => statSync(path, { throwIfNoEntry: false }));
  return digestBytes(stats.map((each) => `${each?.ino} ${each?.size} ${each?.mtimeMs}`).join());
}

export interface Receipt {
  readonly exit?: Exit;
  /** Why it could not be started. */
  readonly fault?: { readonly message: string; readonly code: string | undefined };
  readonly isTimedOut?: boolean;
  /** What it wrote, as its node saw it. The run waits until it sees the same. */
  readonly files: readonly (readonly [path: string, size: number])[];
}

export interface Standing {
  readonly state: "waiting" | "taken" | "done";
  readonly job?: string | undefined;
}

export function isSuccess({ exit }: Receipt, okCodes: readonly number[]): boolean {
  return typeof exit?.code === "number" && okCodes.includes(exit.code);
}

export function ticketPath(folder: string, number: number, { state, job }: Standing): string {
  return `${folder}/${number}.${state}${job === undefined ? "" : `.${job}`}`;
}

export function receiptPath(folder: string, number: number): string {
  return `${folder}/${number}.receipt`;
}

/** By number, oldest first. */
export function listTickets(folder: string): [number, Standing][] {
  const matches = readdirSync(folder).map((name) => /^(\d+)\.(waiting|taken|done)(?:\.([\d_]+))?$/.exec(name));
  return matches
    .flatMap((match) => (match ? [[Number(match[1]), { state: match[2], job: match[3] }] as [number, Standing]] : []))
    .sort(([a], [b]) => a - b);
}

/** Whether a change to a file went through. It does not if someone else has moved the file first. */
export function wins(change: () => void): boolean {
  try {
    change();
    return true;
  } catch (error) {
    if (isAbsent(error)) return false;
    throw error;
  }
}

export function writeWhole(path: string, content: unknown): void {
  writeFileSync(`${path}~`, JSON.stringify(content), { mode: 0o600 });
  renameSync(`${path}~`, path);
}

/** Nothing for a file that has not arrived yet, or not whole. */
export function readWhole<T>(path: string): T | undefined {
  try {
    return JSON.parse(readFileSync(path, "utf8")) as T;
  } catch {
    return undefined;
  }
}

export function filesAt(paths: readonly string[]): Receipt["files"] {
  return paths.flatMap((path): Receipt["files"] => {
    try {
      const stats = statSync(path);
      if (!stats.isDirectory()) return [[path, stats.size]];
      return [[path, 0], ...walkFolder(path).files.map((file) => [`${path}/${file.path}`, file.stats.size] as const)];
    } catch {
      // The run looks for itself, and says what is wrong.
      return [];
    }
  });
}
