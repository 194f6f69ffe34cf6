import { type Dirent, existsSync, readdirSync, realpathSync } from "node:fs";
import { homedir } from "node:os";
import { relative, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import type { Note } from "../keys/stamps.ts";
import { UserError } from "../text/errors.ts";
import { byCodePoint } from "../text/order.ts";
import { requirePackage } from "../text/packages.ts";

export const GLOB_SYNTAX = /[*?[\]{}()!\\]/;

export function pathOfUrl(url: string): string {
  try {
    return fileURLToPath(new URL(url, pathToFileURL("./")));
  } catch (cause) {
    throw new UserError(`${url} is not the URL of a file`, {
      hint: "Write it with three slashes, as in file:///data/x, or as a plain path.",
      cause,
    });
  }
}

/** In lower case. A path has none. */
export function schemeOf(location: string): string | undefined {
  return /^([a-z][a-z\d+.-]*):\/\//i.exec(location)?.[1]?.toLowerCase();
}

export function isRemote(location: string): boolean {
  return (schemeOf(location) ?? "file") !== "file";
}

/** A local source's path without `file:` or `~`. It may still be relative. */
export function expandPath(given: string): string {
  return given.startsWith("file:") ? pathOfUrl(given) : given.replace(/^~(?=\/|$)/, homedir);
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

/**
 * The files that match a pattern, as absolute paths in order, and the folder that they were looked for in. Links to
 * nothing are among them, so that a sample whose disk is not mounted cannot drop out unnoticed.
 */
export async function matchGlob(given: string, root: string, note?: Note): Promise<{ base: string; paths: string[] }> {
  const { globSync } = requirePackage<typeof import("tinyglobby")>("tinyglobby");
  // A folder that exists under its very name is meant by it, even if that looks like a pattern, as `run (2)` does.
  const parts = expandPath(given).split("/");
  const folderOf = (count: number): string =>
    resolve(
      root,
      parts
        .slice(0, count)
        .map((part) => `${part}/`)
        .join(""),
    );
  const exists = (path: string): boolean => {
    note?.(path);
    return existsSync(path);
  };
  const fixed = parts.findIndex(
    (part, i) => i === parts.length - 1 || (GLOB_SYNTAX.test(part) && !exists(folderOf(i + 1))),
  );
  const [base, pattern] = [folderOf(fixed), parts.slice(fixed).join("/")];
  if (pattern === "") return { base, paths: [] };

  const broken: string[] = [];
  const noteBroken = (path: string): string => {
    if (!exists(path)) broken.push(relative(base, path));
    return realpathSync(path);
  };
  const list = (folder: string, options: { withFileTypes: true }): Dirent[] => {
    note?.(folder);
    return readdirSync(folder, options);
  };
  const fs = { realpathSync: noteBroken as typeof realpathSync, readdirSync: list as typeof readdirSync };
  const names = globSync(pattern, { cwd: base, expandDirectories: false, fs });
  const lost = broken.length === 0 ? [] : await matching(broken, pattern);
  return { base, paths: [...names, ...lost].sort(byCodePoint).map((name) => `${base === "/" ? "" : base}/${name}`) };
}

async function matching(names: readonly string[], pattern: string): Promise<string[]> {
  const matches = (await import("picomatch")).default(pattern);
  return names.filter((name) => matches(name));
}
