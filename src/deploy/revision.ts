import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { ancestors } from "../keys/code/modules.ts";
import { isWithin } from "../store/source-paths.ts";
import { UserError } from "../text/errors.ts";
import { listed } from "../text/suggest.ts";

const LOCK_FILES = ["npm-shrinkwrap.json", "package-lock.json", "pnpm-lock.yaml", "yarn.lock", "bun.lock"];

function git(root: string, ...args: string[]): string | undefined {
  const { status, stdout } = spawnSync("git", args, { cwd: root, encoding: "utf8", maxBuffer: 1 << 28 });
  return status === 0 ? stdout.trimEnd() : undefined;
}

export function assertClean(root: string): void {
  const changes = git(root, "status", "--porcelain", "--untracked-files=normal");
  if (changes === "") return;
  const paths = changes?.split("\n").map((line) => line.slice(3));
  throw new UserError(paths ? `the git tree is dirty: ${listed(paths, 5)}` : "the project is in no git repository", {
    hint: "Commit it, so that what runs can be told later. Or give --allow-dirty.",
  });
}

/** It changes with the project's last commit and with its locked dependencies, and with nothing else. */
export function cacheKeyOf(root: string): string {
  const top = git(root, "rev-parse", "--show-toplevel") ?? root;
  // In a repository of several projects, the commits of the others do not count.
  const commit = git(root, "log", "-1", "--format=%H", ...(top === root ? [] : ["--", "."]));
  const folders = [...ancestors(join(root, "x"))].filter((folder) => isWithin(folder, [top]));
  const lock = folders.flatMap((folder) => LOCK_FILES.map((name) => join(folder, name))).find(existsSync);
  return createHash("sha1")
    .update(`${commit}\n`)
    .update(lock === undefined ? "" : readFileSync(lock))
    .digest("hex");
}
