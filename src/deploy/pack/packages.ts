import { readdirSync, readFileSync, realpathSync, statSync } from "node:fs";
import { join } from "node:path";
import { UserError } from "../../text/errors.ts";
import { byCodePoint } from "../../text/order.ts";
import { shortPath } from "../../text/site.ts";
import { type Code, installedFor } from "./code.ts";
import { isSecret } from "./secrets.ts";

/** What only a compiler, a bundler or a reader needs. */
const UNNEEDED = /\.(d\.[cm]?ts|([cm]?[jt]s|css)\.map)$|(^|\/)(README|CHANGELOG|HISTORY)\.md$/i;
const PINNED = /^\d+\.\d+\.\d+(-[\w.-]+)?$/;

export interface Manifest {
  readonly name: string;
  readonly version: string;
  readonly dependencies?: Readonly<Record<string, string>>;
  readonly optionalDependencies?: Readonly<Record<string, string>>;
  readonly peerDependencies?: Readonly<Record<string, string>>;
}

export function manifestOf(folder: string): Manifest {
  return JSON.parse(readFileSync(join(folder, "package.json"), "utf8").replace(/^\ufeff/, "")) as Manifest;
}

/** A dependency that is left to the host and is not installed here. Its version is known only if it is pinned. */
export interface Absent {
  readonly name: string;
  readonly version: string | undefined;
}

/** A package's dependencies by name: the real folders of those that are installed, and the others that are `provided`. */
export function dependenciesOf(
  folder: string,
  provided: readonly string[],
  isWanted: (name: string) => boolean = () => true,
): Map<string, string | Absent> {
  const { dependencies = {}, optionalDependencies = {}, peerDependencies } = manifestOf(folder);
  const ranges = { ...peerDependencies, ...dependencies, ...optionalDependencies };
  const found = new Map<string, string | Absent>();
  for (const name of Object.keys(ranges).sort(byCodePoint)) {
    if (name === "headrace" || !isWanted(name)) continue;
    const installed = installedFor(folder, name);
    if (installed !== undefined) found.set(name, realpathSync(installed));
    else if (provided.includes(name)) found.set(name, { name, version: PINNED.exec(ranges[name] ?? "")?.[0] });
    else if (name in dependencies && !(name in optionalDependencies))
      throw new UserError(`${name} is not installed, and ${shortPath(join(folder, "package.json"))} needs it`, {
        hint: "Run npm install, or name it with --provided or deploy.provided.",
      });
  }
  return found;
}

/** The files of a package, without the packages within it, as sorted paths from its folder. */
export function filesOfPackage(folder: string, code: Code, within = ""): string[] {
  return readdirSync(join(folder, within))
    .sort(byCodePoint)
    .flatMap((name) => {
      const path = within + name;
      const file = join(folder, path);
      const stats = statSync(file, { throwIfNoEntry: false });
      if (stats?.isDirectory()) return path === "node_modules" ? [] : filesOfPackage(folder, code, `${path}/`);
      // It was asked for by name.
      if (code.files.has(file)) return [path];
      if (!stats?.isFile() || UNNEEDED.test(path)) return [];
      if (!isSecret(file, path)) return [path];
      code.withheldFromPackages.add(file);
      return [];
    });
}
