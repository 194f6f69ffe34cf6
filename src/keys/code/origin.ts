import { readFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { fileURLToPath } from "node:url";
import { isOwnCode } from "../../text/site.ts";

export interface Package {
  readonly name: string;
  readonly version: string;
}

/** Whose code a script is. A linked package is the user's, since its real path is outside `node_modules`. */
export type Origin =
  | { readonly kind: "node" | "headrace" }
  | { readonly kind: "package"; readonly package: Package }
  | { readonly kind: "user"; readonly file: string | undefined };

const origins = new Map<string, Origin>();

/** The installed package that a path is in. */
export function packageOf(path: string): Package | undefined {
  const [folder, name] = /^.*\/node_modules\/((?:@[^/]+\/)?[^/.][^/]*)(?=\/|$)/.exec(path) ?? [];
  if (folder === undefined || name === undefined) return undefined;
  try {
    const manifest = JSON.parse(readFileSync(`${folder}/package.json`, "utf8")) as Partial<Package>;
    return typeof manifest.version === "string"
      ? { name: manifest.name ?? name, version: manifest.version }
      : undefined;
  } catch {
    // With no version to go by, its code is followed like the user's own.
    return undefined;
  }
}

export function originOf(script: string): Origin {
  let origin = origins.get(script);
  if (!origin) {
    const file = script.startsWith("file:") ? fileURLToPath(script) : script;
    const installed = packageOf(file);
    if (script.startsWith("node:")) origin = { kind: "node" };
    else if (isOwnCode(file)) origin = { kind: "headrace" };
    else if (installed) origin = { kind: "package", package: installed };
    else origin = { kind: "user", file: isAbsolute(file) ? file : undefined };
    origins.set(script, origin);
  }
  return origin;
}
