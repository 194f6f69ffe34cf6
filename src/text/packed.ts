import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { OWN_FOLDER } from "./site.ts";

/** Where a pack has Headrace, and what it says of itself. */
export const IN_PACK = { own: "headrace", about: "pack.json" };

const top = join(OWN_FOLDER, "../..");
const about = join(top, IN_PACK.about);

/** If this is the Headrace of a pack, the real path of the pack's pipeline. */
export const PACKED_FILE: string | undefined =
  OWN_FOLDER.endsWith(`/${IN_PACK.own}/dist/`) && existsSync(about)
    ? join(top, JSON.parse(readFileSync(about, "utf8")).file)
    : undefined;

/** A pack holds no data, so a path that was made from `import.meta.dirname` means the same path below the root. */
export function outOfPack(path: string, root: string): string {
  const folder = PACKED_FILE && dirname(PACKED_FILE);
  return folder && `${path}/`.startsWith(`${folder}/`) ? root + path.slice(folder.length) : path;
}

/** What to do about an error, if it is that a file of the project was not packed. */
export function hintIfUnpacked({ code, path }: NodeJS.ErrnoException): string[] {
  return PACKED_FILE && code === "ENOENT" && String(path).startsWith(`${top}/`)
    ? ["This file is not in the pack. Make it an input with file(), or name it with pack --include or deploy.include."]
    : [];
}
