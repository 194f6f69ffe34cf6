import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import type { RunRecord } from "../store/run-record.ts";

const PATIENCE = 2000;
const STATUS = [
  "--no-optional-locks",
  "status",
  "--porcelain=v2",
  "--branch",
  "--no-ahead-behind",
  "--untracked-files=no",
  "--",
  ".",
];

function isInRepository(folder: string): boolean {
  return existsSync(join(folder, ".git")) || (dirname(folder) !== folder && isInRepository(dirname(folder)));
}

/** Gives nothing where there is no commit, no git, or no quick answer. */
export async function gitStateOf(root: string): Promise<RunRecord["git"]> {
  if (!isInRepository(root)) return undefined;
  return new Promise((resolve) => {
    execFile("git", STATUS, { cwd: root, timeout: PATIENCE }, (_error, stdout) => {
      const commit = /^# branch\.oid ([0-9a-f]+)$/m.exec(stdout)?.[1];
      resolve(commit === undefined ? undefined : { commit, changes: /^[^#\n]/m.test(stdout) });
    });
  });
}
