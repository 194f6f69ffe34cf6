import { homedir } from "node:os";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { byCodePoint } from "../text/order.ts";

export const GLOB_SYNTAX = /[*?[\]{}()!\\]/;

/** A local source's path without `file:` or `~`. It may still be relative. */
export function expandPath(given: string): string {
  return given.startsWith("file:") ? fileURLToPath(given) : given.replace(/^~(?=\/|$)/, homedir);
}

export function sourcePath(given: string, root: string): string {
  return resolve(root, expandPath(given));
}

export function isWithin(path: string, folders: readonly string[]): boolean {
  return folders.some(
    (folder) => path.startsWith(folder) && (path.length === folder.length || path[folder.length] === "/"),
  );
}

/** Splits a pattern into the folder that it names outright, with its last slash, and the rest. */
export function splitGlob(pattern: string): [folder: string, rest: string] {
  const at = pattern.lastIndexOf("/", pattern.search(new RegExp(`${GLOB_SYNTAX.source}|$`))) + 1;
  return [pattern.slice(0, at), pattern.slice(at)];
}

/** The files that match a pattern, as absolute paths in order, and the folder that they were looked for in. */
export async function matchGlob(given: string, root: string): Promise<{ base: string; paths: string[] }> {
  const { globSync } = await import("tinyglobby");
  const pattern = expandPath(given);
  // Whatever looks like glob syntax in the root's own name is none.
  const [folder, rest] = splitGlob(pattern.startsWith(`${root}/`) ? pattern.slice(root.length + 1) : pattern);
  const base = resolve(root, folder);
  const names = rest === "" ? [] : globSync(rest, { cwd: base, expandDirectories: false });
  return { base, paths: names.sort(byCodePoint).map((name) => `${base === "/" ? "" : base}/${name}`) };
}
