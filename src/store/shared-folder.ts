import { randomUUID } from "node:crypto";
import * as fs from "node:fs";
import { dirname, join } from "node:path";
import { codeOf } from "../text/errors.ts";

const GROUP_MAY_WRITE = 0o020;
const OTHERS_MAY_READ = 0o055;
const STICKY = 0o1000;

/** For what some file systems cannot do and the store can do without, such as modes on FAT. */
export function tolerate(action: () => void): void {
  try {
    action();
  } catch {
    // Nothing depends on it.
  }
}

/**
 * Makes a folder. Inside one that its group may write to, it gets the same mode and group whatever the umask, so that
 * colleagues may write to it too. So it does in a store that they may only read.
 * A sticky folder such as /tmp is no such invitation, unless it is `within` itself.
 */
export function makeSharedFolder(folder: string, within?: string): void {
  const parent = dirname(folder);
  if (!fs.existsSync(parent)) makeSharedFolder(parent, within);
  const { mode, gid } = fs.statSync(parent);
  const isInStore = within !== undefined && `${parent}/`.startsWith(`${within}/`);
  const isShared = mode & GROUP_MAY_WRITE || (isInStore && mode & OTHERS_MAY_READ & process.umask());
  if (!isShared || (mode & STICKY && parent !== within)) return void fs.mkdirSync(folder, { recursive: true });

  // It gets them under another name, or a colleague could find it too early, or a crash leave it without.
  const draft = join(parent, `.${randomUUID()}`);
  fs.mkdirSync(draft);
  tolerate(() => fs.chownSync(draft, -1, gid));
  tolerate(() => fs.chmodSync(draft, mode & 0o2777));
  try {
    // This keeps a racing rename from replacing the folder while it is empty and someone is about to write into it.
    fs.writeFileSync(join(draft, ".keep"), "");
    fs.renameSync(draft, folder);
  } catch (error) {
    fs.rmSync(draft, { recursive: true, force: true });
    if (!fs.existsSync(folder) || codeOf(error) === "ENOTDIR") throw error;
  }
}
